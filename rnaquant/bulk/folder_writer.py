"""Write a Sample as the folder that salmon writes, so that the tools downstream read it unchanged."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from isal import igzip

from rnaquant._ext.class_text import format_classes
from rnaquant.bulk.bias_curves import curves_to_json
from rnaquant.bulk.sample import DERIVED, Sample, steps_of
from rnaquant.bulk.weighted import WeightedClasses
from rnaquant.errors import OutputError
from rnaquant.io.atomic import atomic_folder, check_result_folder
from rnaquant.io.matrix_table import fixed_rows
from rnaquant.io.provenance import json_value, write_json
from rnaquant.io.streams import PathLike
from rnaquant.io.tables import text_cells
from rnaquant.version import __version__

# Readers test this against salmon's own releases, so it names the format and not the program.
FORMAT_LEVEL = "1.10.3"
HEADER = "Name\tLength\tEffectiveLength\tTPM\tNumReads\n"
_UNCERTAINTY_HEADER = "Name\tNumReadsLow\tNumReadsHigh\tTPMLow\tTPMHigh\tInfRV\n"

_SALMON_FILES = (
    "quant.sf quant.genes.sf cmd_info.json lib_format_counts.json libParams/flenDist.txt aux_info/meta_info.json "
    "aux_info/ambig_info.tsv aux_info/eq_classes.txt.gz aux_info/eq_classes.txt aux_info/fld.gz "
    "aux_info/bootstrap/bootstraps.gz aux_info/bootstrap/names.tsv.gz aux_info/observed_bias.gz "
    "aux_info/observed_bias_3p.gz aux_info/expected_bias.gz aux_info/obs_gc.gz aux_info/exp_gc.gz "
    "aux_info/obs5_seq.gz aux_info/obs3_seq.gz aux_info/exp5_seq.gz aux_info/exp3_seq.gz "
    "aux_info/obs5_pos.gz aux_info/obs3_pos.gz aux_info/exp5_pos.gz aux_info/exp3_pos.gz"
)
_OUR_FILES = (
    "quant.uncertainty.tsv quant.genes.uncertainty.tsv aux_info/genes.tsv.gz aux_info/duplicate_clusters.tsv "
    "aux_info/bias.json"
)
_CLASSES_PER_PIECE = 1 << 14


def _earlier_result(folder: Path) -> set[str]:
    """The files of a salmon folder that no list names, such as salmon's own or a partial copy of ours."""
    try:
        if (folder / "quant.sf").exists():
            with (folder / "quant.sf").open("rb") as table:
                ours = table.read(len(HEADER) - 1) == HEADER[:-1].encode()
        else:
            ours = "salmon_version" in json.loads((folder / "cmd_info.json").read_bytes())
    except (OSError, ValueError, TypeError):
        ours = False
    return {*_SALMON_FILES.split(), *_OUR_FILES.split()} if ours else set()


def check_output(folder: PathLike) -> None:
    names = ("quant.sf", "cmd_info.json", "lib_format_counts.json", "aux_info/meta_info.json", "libParams/flenDist.txt")
    check_result_folder(folder, keys=("quant.sf",), names=names, inherited=_earlier_result)


def check_source_stays(folder: Path) -> None:
    """Sums and scaled counts may replace others of their kind, but no sample as it was quantified."""
    derived = json_value(folder / "aux_info/meta_info.json", "rnaquant", "provenance", DERIVED)
    if any(folder.glob("quant.sf*")) and not derived:
        problem = "holds a sample as it was quantified, which would be lost"
        raise OutputError(problem, path=folder, remedy="Choose another folder.")


def write_folder(sample: Sample, folder: PathLike) -> None:
    if steps_of(sample):
        check_source_stays(Path(folder))
    with atomic_folder(folder, keys=("quant.sf",), inherited=_earlier_result) as stage:
        aux = stage / "aux_info"
        aux.mkdir()
        _write_tables(stage, "quant", sample)
        if genes := sample.genes:
            _write_tables(stage, "quant.genes", sample.by_gene())
            ids, symbols = text_cells(genes.ids), text_cells(genes.symbols)
            rows = zip(text_cells(sample.names), genes.of_transcript.tolist(), strict=True)
            write_gzip(
                aux / "genes.tsv.gz", ["".join([f"{name}\t{ids[g]}\t{symbols[g]}\n" for name, g in rows]).encode()]
            )
        if sample.duplicates:
            sets = map(text_cells, sample.duplicates)
            lines = [f"{first}\t{other}\n" for first, *others in sets for other in others]
            (aux / "duplicate_clusters.tsv").write_bytes("".join(["RetainedRef\tDuplicateRef\n", *lines]).encode())
        if sample.fragment_lengths is not None:
            (stage / "libParams").mkdir()
            shown = "\t".join(f"{probability:.6g}" for probability in sample.fragment_lengths[:1001])
            (stage / "libParams/flenDist.txt").write_text(shown + "\n")
        if sample.classes is not None:
            write_gzip(aux / "eq_classes.txt.gz", _class_lines(sample.names, sample.classes))
            _write_ambiguity(aux / "ambig_info.tsv", sample.classes, len(sample))
        if sample.replicates is not None:
            (aux / "bootstrap").mkdir()
            write_gzip(aux / "bootstrap/bootstraps.gz", (row.astype("<f8").tobytes() for row in sample.replicates))
            write_gzip(aux / "bootstrap/names.tsv.gz", [("\t".join(sample.names) + "\n").encode()])
        if sample.bias:
            write_json(aux / "bias.json", curves_to_json(sample.bias))
        write_json(stage / "cmd_info.json", _command_info(sample))
        write_json(stage / "lib_format_counts.json", _library_info(sample))
        write_json(aux / "meta_info.json", _meta_info(sample))


def write_gzip(path: Path, pieces: Iterable[Any]) -> None:
    """With no time or name in the header, so that the same content gives the same bytes."""
    with path.open("wb") as file, igzip.IGzipFile("", "wb", 1, file, mtime=0) as packed:
        for piece in pieces:
            packed.write(piece)


def _write_tables(folder: Path, stem: str, sample: Sample) -> None:
    columns = [sample.lengths, sample.effective_lengths, sample.tpm, sample.counts]
    rows = fixed_rows(sample.names, columns, (0 if sample.lengths.dtype.kind in "iu" else 3, 3, 6, 3))
    (folder / f"{stem}.sf").write_bytes(HEADER.encode() + rows)
    if sample.replicates is not None and len(sample.replicates) > 1:
        columns = [*sample.intervals(), *sample.intervals(of="tpm"), sample.inferential_relative_variance()]
        rows = fixed_rows(sample.names, columns, (3, 3, 6, 6, 4))
        (folder / f"{stem}.uncertainty.tsv").write_bytes(_UNCERTAINTY_HEADER.encode() + rows)


def _class_lines(names: list[str], classes: WeightedClasses) -> Iterator[Any]:
    yield "\n".join([str(len(names)), str(len(classes)), *names, ""]).encode()
    for first in range(0, len(classes), _CLASSES_PER_PIECE):
        counts = classes.counts[first : first + _CLASSES_PER_PIECE]
        yield format_classes(classes.offsets[first:], classes.members, classes.weights, counts).data


def _write_ambiguity(path: Path, classes: WeightedClasses, rows: int) -> None:
    sizes = classes.sizes
    every = np.bincount(classes.members, np.repeat(classes.counts, sizes), rows).astype(np.int64)
    unique = np.bincount(classes.members[classes.offsets[:-1]], classes.counts * (sizes == 1), rows).astype(np.int64)
    lines = "%d\t%d\n" * rows % tuple(np.column_stack([unique, every - unique]).ravel().tolist())
    path.write_text("UniqueCount\tAmbigCount\n" + lines)


def _command_info(sample: Sample) -> dict[str, Any]:
    options = {name: str(value) for name, value in sample.provenance.get("options", {}).items()}
    inputs = sample.provenance.get("inputs", {})
    index = inputs.get("index") or ""
    return {
        "salmon_version": FORMAT_LEVEL,
        "rnaquant_version": __version__,
        "index": index,
        **options,
        "auxDir": "aux_info",
        "rnaquant_inputs": inputs,
    }


def _library_info(sample: Sample) -> dict[str, Any]:
    summary = sample.summary
    mapped, counts = summary.get("mapped", 0), summary.get("library_counts", {})
    assigned = mapped + summary.get("fates", {}).get("wrong_strand", 0)
    name = summary.get("library_type") or ""
    consistent = sum(counts.get(name.replace("U", strands), 0) for strands in ("SF", "SR")) // (1 if "U" in name else 2)
    return {
        "read_files": f"[ {', '.join(sample.provenance.get('inputs', {}).get('reads', []))} ]",
        "expected_format": name,
        "compatible_fragment_ratio": mapped / assigned if assigned else 0.0,
        "num_compatible_fragments": mapped,
        "num_assigned_fragments": assigned,
        "num_frags_with_concordant_consistent_mappings": min(consistent, mapped),
        "num_frags_with_inconsistent_or_orphan_mappings": assigned - min(consistent, mapped),
        "strand_mapping_bias": summary.get("forward_share") or 0.0,
        **counts,
    }


def _meta_info(sample: Sample) -> dict[str, Any]:
    summary, options = sample.summary, sample.provenance.get("options", {})
    fates = summary.get("fates", {})
    return {
        "salmon_version": FORMAT_LEVEL,
        "samp_type": "none" if sample.replicates is None else summary.get("replicate_method") or "bootstrap",
        "opt_type": "em" if options.get("optimizer") == "em" else "vb",
        "quant_errors": [],
        "num_libraries": 1,
        "library_types": [summary["library_type"]] if summary.get("library_type") else [],
        "frag_dist_length": 1001,
        "frag_length_mean": summary.get("fragment_length_mean"),
        "frag_length_sd": summary.get("fragment_length_sd"),
        "seq_bias_correct": "sequence" in sample.bias,
        "gc_bias_correct": "gc" in sample.bias,
        "mapping_type": "alignment" if options.get("method") == "alignments" else "mapping",
        "keep_duplicates": True,
        "num_valid_targets": len(sample),
        "num_decoy_targets": summary.get("decoys", 0),
        "num_eq_classes": len(sample.classes or ()),
        "serialized_eq_classes": sample.classes is not None,
        "eq_class_properties": ["range_factorized", "scalar_weights", "gzipped"],
        **sample.digests,
        "num_bootstraps": 0 if sample.replicates is None else len(sample.replicates),
        "num_processed": summary.get("fragments"),
        "num_mapped": summary.get("mapped"),
        "num_decoy_fragments": fates.get("decoy", 0),
        "num_fragments_filtered_vm": fates.get("poor_score", 0),
        "percent_mapped": summary.get("percent_mapped"),
        "call": "quant",
        # MultiQC skips this file above 50,000 bytes, so the input names stand in cmd_info.json.
        "rnaquant": {
            "summary": summary,
            "provenance": {key: value for key, value in sample.provenance.items() if key != "inputs"},
        },
    }

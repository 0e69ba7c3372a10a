"""Draw docs/performance.svg from the first table of times in docs/performance.md."""

from pathlib import Path

import matplotlib.pyplot as plt

docs = Path(__file__).parents[1] / "docs"
lines = (docs / "performance.md").read_text().splitlines()
rows = [[cell.strip() for cell in line.strip("|").split("|")] for line in lines]
rows = [row for row in rows if len(row) == 7 and row[4] in ("kallisto", "salmon")]

plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "rnaquant"})
figure, axes = plt.subplots(figsize=(8, 4.5), layout="constrained")
ours = axes.barh([at - 0.2 for at in range(len(rows))], [float(row[1]) for row in rows], 0.4, color="#1f6fb2")
peers = axes.barh([at + 0.2 for at in range(len(rows))], [float(row[5]) for row in rows], 0.4, color="#bbbbbb")
axes.bar_label(ours, [f"rnaquant {row[1]}" for row in rows], padding=3, fontsize=8)
axes.bar_label(peers, [f"{row[4]} {row[5]}" for row in rows], padding=3, fontsize=8)
axes.set_yticks(range(len(rows)), [row[0] for row in rows])
axes.invert_yaxis()
axes.margins(x=0.2)
axes.set_xlabel("Wall seconds on two threads")
axes.spines[["top", "right"]].set_visible(False)
figure.savefig(docs / "performance.svg", metadata={"Date": None, "Creator": None})

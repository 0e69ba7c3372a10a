# Rscript tximport.R BATCH GENES OUT: what tximport makes of a batch's samples, as JSON.
arguments <- commandArgs(trailingOnly = TRUE)
samples <- read.delim(file.path(arguments[1], "sample_table.tsv"), colClasses = "character")$sample
files <- setNames(file.path(arguments[1], samples, "quant.sf"), samples)
genes <- read.delim(arguments[2], header = FALSE)

import <- function(by_transcript, scaling) {
    found <- tximport::tximport(files, "salmon", txOut = by_transcript, tx2gene = genes, countsFromAbundance = scaling)
    c(found, list(names = rownames(found$counts), samples = colnames(found$counts)))
}
scalings <- c("no", "scaledTPM", "lengthScaledTPM")
result <- list(
    transcript = sapply(c(scalings, "dtuScaledTPM"), import, by_transcript = TRUE, simplify = FALSE),
    gene = sapply(scalings, import, by_transcript = FALSE, simplify = FALSE)
)
jsonlite::write_json(result, arguments[3], digits = NA)

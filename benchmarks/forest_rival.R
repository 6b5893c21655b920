# grf's causal forest, tuned: Rscript forest_rival.R FOLDER SEED
arguments <- commandArgs(trailingOnly = TRUE)
read <- function(name) as.matrix(read.table(file.path(arguments[1], name)))
forest <- grf::causal_forest(
  read("X"), read("y")[, 1], read("arm")[, 1],
  tune.parameters = "all", num.threads = 1, seed = as.integer(arguments[2])
)
found <- predict(forest, read("new"), estimate.variance = TRUE, num.threads = 1)
write.table(found, file.path(arguments[1], "found"), row.names = FALSE, col.names = FALSE)

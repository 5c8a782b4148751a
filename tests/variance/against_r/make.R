# Simulate a population of schools, draw four samples, and estimate from them with the survey package.
# No real data are used. Run `Rscript make.R` in this folder: it writes every CSV file here.
# The stored files are from survey 4.1.1 on R 4.2.2 (Debian's r-cran-survey and r-cran-mass).

suppressPackageStartupMessages(library(survey))
set.seed(1)

# 6,000 schools in 400 districts of unequal size, whose schools resemble each other.
counts <- c(E = 4200, H = 800, M = 1000)
schools <- data.frame(school = 1:6000, type = sample(rep(names(counts), counts)))
schools$district <- sample(c(1:400, sample(400, 5600, replace = TRUE, prob = rlnorm(400, 0, 0.7))))
level <- rnorm(400, 0, 70)[schools$district] + rnorm(6000, 0, 90)
schools$previous <- round(630 + c(E = 10, H = -30, M = -10)[schools$type] + level)
schools$score <- round(60 + 0.95 * schools$previous + rnorm(6000, 0, 28))
schools$poor <- level + rnorm(6000, 0, 80) < -20
schools$enrolled <- round(c(E = 400, H = 1300, M = 850)[schools$type] * rlnorm(6000, 0, 0.4))
schools$tested <- round(schools$enrolled * rbeta(6000, 17, 3))

# Estimate from the file as it is read back, so that R and tieout see the same digits.
stored <- function(rows, name, columns) {
  path <- paste0(name, ".csv")
  write.csv(rows[order(rows$school), c("school", "weight", columns)], path, row.names = FALSE, quote = FALSE)
  read.csv(path)
}
draw <- function(rows, size) rows[sample(nrow(rows), min(size, nrow(rows))), ]

sizes <- c(E = 100, H = 50, M = 50)
rows <- do.call(rbind, lapply(names(sizes), function(h) draw(schools[schools$type == h, ], sizes[h])))
rows$weight <- (counts / sizes)[rows$type]
stratified <- stored(rows, "stratified", c("type", "poor", "previous", "score"))

simple <- stored(transform(draw(schools, 200), weight = 6000 / 200), "simple", c("type", "enrolled", "tested"))

rows <- transform(schools[schools$district %in% sample(400, 15), ], weight = 400 / 15)
one_stage <- stored(rows, "one_stage", c("district", "score"))

# Up to five schools in each of 40 districts.
rows <- do.call(rbind, lapply(sample(400, 40), function(d) {
  members <- schools[schools$district == d, ]
  drawn <- draw(members, 5)
  transform(drawn, weight = 400 / 40 * nrow(members) / nrow(drawn), in_district = nrow(members))
}))
two_stages <- stored(rows, "two_stages", c("district", "in_district", "score"))

stratified$fpc <- counts[stratified$type]
strat <- svydesign(~1, strata = ~type, weights = ~weight, fpc = ~fpc, data = stratified)
replaced <- svydesign(~1, strata = ~type, weights = ~weight, data = stratified)
srs <- svydesign(~1, weights = ~weight, fpc = ~fpc, data = transform(simple, fpc = 6000))
clus1 <- svydesign(~district, weights = ~weight, fpc = ~fpc, data = transform(one_stage, fpc = 400))
clus2 <- svydesign(~district + school, weights = ~weight, fpc = ~fpc + in_district,
                   data = transform(two_stages, fpc = 400))

known <- data.frame(previous = sum(schools$previous), enrolled = sum(schools$enrolled))
write.csv(known, "known_totals.csv", row.names = FALSE, quote = FALSE)

calibrated <- function(calfun, bounds = c(-Inf, Inf)) {
  totals <- unname(c(6000, counts["H"], counts["M"], known$previous))
  design <- calibrate(strat, ~type + previous, totals, calfun = calfun, bounds = bounds, epsilon = 1e-12)
  # Bounds that no weight reaches would test nothing.
  if (all(is.finite(bounds))) stopifnot(any(abs(range(weights(design) / weights(strat)) - bounds) < 1e-9))
  svytotal(~score, design)
}
bounds <- c(0.85, 1.15)
by_type <- data.frame(type = names(counts), Freq = counts)

figures <- list(
  total = svytotal(~score, strat),
  total_without_fpc = svytotal(~score, replaced),
  mean = svymean(~score, strat),
  ratio = svyratio(~score, ~previous, strat),
  total_not_poor = svytotal(~score, subset(strat, !poor)),
  mean_not_poor = svymean(~score, subset(strat, !poor)),
  total_poor = svytotal(~score, subset(strat, poor)),
  mean_poor = svymean(~score, subset(strat, poor)),
  change = svytotal(~I(score - previous), strat),
  relative_change = svyratio(~I(score - previous), ~previous, strat),
  linear = calibrated("linear"),
  linear_bounded = calibrated("linear", bounds),
  raking = calibrated("raking"),
  raking_bounded = calibrated("raking", bounds),
  simple_total = svytotal(~tested, srs),
  post_stratified = svytotal(~tested, postStratify(srs, ~type, by_type)),
  ratio_estimator = svytotal(~tested, calibrate(srs, ~enrolled - 1, known$enrolled, variance = 1)),
  one_stage_total = svytotal(~score, clus1),
  one_stage_mean = svymean(~score, clus1),
  two_stages_total = svytotal(~score, clus2),
  two_stages_mean = svymean(~score, clus2)
)
write.csv(
  data.frame(figure = names(figures), estimate = sapply(figures, coef), standard_error = sapply(figures, SE)),
  "figures.csv", row.names = FALSE, quote = FALSE
)

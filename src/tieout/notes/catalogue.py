"""The wording and the level of every note.

`$count`, `$names`, `$few` (the first of the names) and other facts are filled in.
`[one|many]` goes by the count.
"""

from enum import Enum, StrEnum


class Level(StrEnum):
    """How much harm to the figures a note stands for."""

    REMARK = "remark"  # none, if tieout understood the job rightly
    CAUTION = "caution"  # some values or errors are less sound than the job meant them to be
    WARNING = "warning"  # a total is in doubt


REMARK, CAUTION, WARNING = Level
_BIASES = (
    "biases the total of $biases. Try another method or more auxiliaries. The report has the "
    "figures, and the alarms `bias` and `bias_by_size` can stop such a run."
)

_FLAGGED = "with $share of $names in $period. flagged.parquet lists [it|them]."
_COPIED = f"$count [return repeats|returns repeat] the period before in every amount, {_FLAGGED}"
_YEAR_TO_DATE = f"$count [return seems|returns seem] to add up the year so far, {_FLAGGED}"
_REMEDY = "Correct such returns under `overrides`, or take them out so that they are imputed."


class About(Enum):
    """What a note is about."""

    def __init__(self, level: Level, wording: str) -> None:
        self.code = self.name.lower()
        self.level = level
        self.wording = wording

    # fmt: off
    # Reading files
    ENCODING_ASSUMED = (REMARK, "$file is not UTF-8 and was read as Windows-1252; set `read: "
        "{encoding: ...}` if it has another code page.")
    SPACED_COLUMNS = REMARK, "$file: its columns were taken to be separated by spaces."
    HEADER_FOUND = REMARK, "$file: the header is on $place."
    SHEET_CHOSEN = REMARK, "$file: read the $sheet from row $place."
    OWN_LAYOUT = REMARK, "$file does not have the layout under `read`. Its own was detected."
    COLUMNS_RESPELLED = REMARK, "$file: read the column $spellings."
    FORMULA_GUARD = (REMARK, "$file: an apostrophe before =, +, - or @ was taken as a guard "
        "against formulas, and not as part of the text.")
    MERGED_CELLS = REMARK, "$file: $count merged [cell|cells] took the value at [its|their] top."
    ERROR_CELLS = (CAUTION, "$file: $count [cell holds|cells hold] an error, such as #DIV/0!, or a "
        "formula that was never computed, and [was|were] read as #N/A. The first is in row $row.")
    DATES_AS_TEXT = (REMARK, "$file: $names has codes or numbers outside the calendar among its "
        "dates, so it is text in which those keep their digits.")
    SPECIAL_MISSING = (REMARK, "$file: special missing values, such as .a, became plain gaps in "
        "$names.")
    READ_AS_LONG = (REMARK, "$file was read as long: '$variable' names the variable, and '$value' "
        "holds its value.")
    VARYING_COLUMNS = CAUTION, "$file: left out $names, of which a unit has several values."
    ROWS_SKIPPED = REMARK, "$file: left out $rows as `skip_rows` asks."
    ROWS_LEFT_OUT = REMARK, "$file: left out $rows as $kind."
    DOUBTFUL_ROW = (CAUTION, "$place $look, but was taken as a record, since it does not add up "
        "the others. `read: {skip_rows: [...]}` leaves it out.")
    LEADING_ZEROS = (REMARK, "$file: '$names' was matched without its leading zeros, since one of "
        "the files stores it as numbers.")
    EXPORT_LAYOUT = (REMARK, "$file is laid out as tieout's exports are, so its decimal mark is a "
        "point.")
    ORIGINAL_READ = REMARK, "$file is tieout's export of $original, which was read instead."

    # Rules
    OPTION_IGNORED = REMARK, "$file: validate's option '$option' has no effect here."
    RULE_SHEETS = REMARK, "$file: $count sheets hold rules, and all were read."
    BANFF_EDITS = (REMARK, "The rules were read as Banff edits, so their variables may not be "
        "negative; set `accept_negative: true` to lift that.")
    RULES_RENUMBERED = (REMARK, "$count [rule repeats|rules repeat] a name, and [was|were] "
        "numbered as in $first.1: $rules.")
    TOLERANCE_FROM_FILE = REMARK, "The rule file's options set the tolerance of $kind to $value."
    LABELS_IN_RULES = REMARK, "The file's labels stand for codes in the rules on $names."
    ROUTE_GUESSED = (CAUTION, "No rule says whether $names applies where $filter does not. It was "
        "$fate there, as in most such records. A rule on is.na($filter) settles it.")
    NEVER_SKIPPED = (REMARK, "No rule skips $names, so an empty cell is a gap. To skip a question, "
        "write `if (condition) is.na(x)`.")
    HIDDEN_FAILURES = (REMARK, "In $count [record|records] no single rule fails, yet the gaps "
        "cannot be filled.")

    # Columns
    ALL_NUMERIC = REMARK, "No rule or step names a variable, so all numeric columns were completed."
    KIND_GUESSED = REMARK, "Taken as $kind: $names. A `kind` under `columns` settles it."
    AUXILIARY_GUESSED = REMARK, "The auxiliary $names $guess."
    SPECIAL_CODES = (CAUTION, "In $names, $codes was taken as a special code and no amount. If it "
        "is an amount, declare `special: []` under `columns`.")
    TEXT_AS_GAP = (CAUTION, "'$text' in $names was taken as a gap; if it is a category, name it in "
        "a rule.")
    TEXT_AS_CATEGORY = (CAUTION, "'$text' in $names was taken as a category; if it is a gap, list "
        "it under `read: {missing: [...]}`.")
    CATEGORY_AS_GAP = (CAUTION, "$count [cell|cells] of the category $names [was|were] taken as [a "
        "gap|gaps] by `read: {missing}`. If that code is a value there, declare it for the other "
        "columns only, under `columns`.")
    UNKNOWN_DATE = REMARK, "$code in $names was taken as an unknown date."
    OPEN_ENDS = (REMARK, "$count [date|dates] in $names, such as 9999-12-31, [was|were] taken as "
        "not ended: later than any other, and outside the rules that add or subtract dates.")
    CENTURY_ASSUMED = (CAUTION, "The two-digit years in $names were taken to lie in the century up "
        'to $last. A `format` under `columns` settles it, such as "$format".')
    SINGLE_PRECISION = (CAUTION, "$names is stored in single precision, which keeps its largest "
        "values only to within $step. A balance may fail for that alone: set `tolerance` to a few "
        "times that, or ask for the file in double precision.")
    MANY_DIGITS = (REMARK, "$names has more digits than a float holds. Its reported values keep "
        "them, but the rules are checked and new values computed to 15 digits.")
    NEVER_REPORTED = CAUTION, "No record reports $names: only the rules guide these values."
    PUBLISHED_AS_TEXT = (REMARK, "Published as text, since the rules name categories that their "
        "type cannot hold: $names.")
    CODES_STAY = (REMARK, "Missing codes stay as delivered in columns that are not completed: "
        "$names.")

    # Records unlike those that were fitted on
    NEW_CATEGORIES = (CAUTION, "The fitted records lack some categories of $names. Those predict "
        "nothing, and are replaced if a rule forbids them. Check their spelling and case.")
    MORE_GAPS = CAUTION, "There are far more gaps than in the fitted records in $names."
    OTHER_SIZES = (CAUTION, "Values are far from those of the fitted records in $factors. Check "
        "their unit, or fit anew.")
    MORE_DECIMALS = (CAUTION, "New values are rounded as in the fitted records, but these have "
        "more decimals in $names. Set `decimals`.")
    SUSPECT_CELLS = CAUTION, "Far too large for their unit, but kept: $names."

    # History and overrides
    NO_HISTORY_FOLDER = CAUTION, "history: the folder $name does not exist; it was not used."
    NO_OLDER_HISTORY = REMARK, "history: $name does not exist; it was not used."
    HISTORY_OF_OTHER_PERIOD = (CAUTION, "history: $name was taken to lie $count [period|periods] "
        "back, which its name does not bear out. Give it `periods_back`.")
    EMPTY_HISTORY = CAUTION, "$source has no rows; it was not used."
    HISTORY_MATCHED = (REMARK, "$matched of $count [record was|records were] found in the previous "
        "period.")
    HISTORY_UNMATCHED = (CAUTION, "Only $matched of $count [record was|records were] found in the "
        "previous period. Check the ids and the periods.")
    NO_PREVIOUS = CAUTION, "There is no history for $terms, so the rules that need it do not apply."
    PREVIOUS_AS_REPORTED = (REMARK, "In a panel, the rules take $terms as it was reported, and not "
        "as it was edited.")
    HISTORY_NOT_FITTED = (CAUTION, "The models were fitted without history, so only the rules use "
        "it. Give the earlier periods of the fitted table too: `fit_history` in a job, `history` "
        "in `tieout.fit`.")
    HISTORY_NOT_GIVEN = (CAUTION, "The models were fitted with history, but these records came "
        "without any.")
    RECORDS_TIED = (REMARK, "In spite of `fit_on`, a change in one record can move others, since "
        "these take all records together: $stages.")
    CODED_OVERRIDES = (CAUTION, "$count [override was|overrides were] not used, since [its|their] "
        "value is a missing code. The first is at $place.")

    # Periods
    PERIODS_MISSING = (CAUTION, "The panel has no record in $count [period|periods]: $periods. The "
        "next has no change, and the rules on previous() do not apply to it.")
    PERIODS_APART = REMARK, "The panel's periods were taken to be $distance apart."
    TWO_PERIODS_APART = (CAUTION, "The panel's two periods are $distance apart, and were taken to "
        "follow each other.")
    PERIODS_UNEVEN = (CAUTION, "The panel's periods lie unevenly apart, and each was taken to "
        "follow the one before.")
    YEAR_IN_UNIT = (CAUTION, "$names counts as part of the unit, so each year starts anew. List it "
        "under `period` too.")
    NO_RETURNS = (REMARK, "$count of $expected expected [returns is|returns are] missing, and [was|"
        "were] imputed.")
    NOT_COMPLETED = (CAUTION, "The records of units that sent nothing are empty in $few, which the "
        "job does not complete. Name such a column in a rule to have it imputed.")
    UNEXPECTED = (CAUTION, "$count [return is|returns are] of no unit that `expected` lists for "
        "the period, and [was|were] kept. The first is at $place.")
    LIST_UNMATCHED = (WARNING, "$count [return is|returns are] of no unit that `expected` lists, "
        "while listed units were imputed. If the ids differ in spelling, those count twice. The "
        "first is at $place.")
    WEIGHTS_CARRIED = (CAUTION, "$count absent [unit has its|units have their] weight from another "
        "period. If weights change, put them in the `expected` list.")
    WEIGHTS_DIFFER = (WARNING, "$count [return has|returns have] another weight than the "
        "`expected` list, and kept [its|their] own, while absent units have the list's. Give the "
        "weights in one place.")
    UNSOUND_PREVIOUS = (CAUTION, "$count [return fails|returns fail] a rule on a previous value "
        "that was imputed, or is far above the unit's others. The rule was not applied there: "
        "$rules.")
    RAISED_TO_PREVIOUS = (WARNING, "$count reported [value was|values were] replaced by over five "
        "times as much, in [a record|records] that failed a rule on previous(). The earlier value "
        "may be the wrong one. Check it, or make the rule a soft one.")
    FLAGGED_SKIPPED = (CAUTION, "$count [record has|records have] gaps just after a return that is "
        "flagged as year to date. If that was real growth, `auto` imputes them too low.")
    SCALED_APART = (CAUTION, "Scaling broke a balance in $count [return|returns], which editing "
        "then repaired. List all its terms under `flows`, or none.")
    OVERRIDES_OF_PERIOD = REMARK, "$count [override is|overrides are] for other periods."
    NO_OVERRIDES = REMARK, "overrides: $file does not exist, so this period has none."
    SILENT_UNITS = (CAUTION, "$count [unit has|units have] no real value in any of three or more "
        "periods, and [its|their] imputed past is about $share of $names. Check that [it|they] "
        "still [exists|exist].")
    HISTORY_ELSEWHERE = (WARNING, "history: $period is published beside this period, but is not "
        "where `history` looks for it, so it was not used. Check --out.")
    UNITS_ABSENT = (WARNING, "$count [unit|units] of $period [has|have] no record in the next, "
        "which lowers $names by $share. To impute units that sent nothing, list them "
        "under `expected`.")
    NO_RESPONSE = (WARNING, "Nobody reported $few in $period. The values are the units' own of "
        "other periods, and show no growth of this one.")
    SCALED = REMARK, "$count [return|returns] for other days [was|were] scaled to the period."
    NOT_SCALED = (CAUTION, "$count [return was|returns were] not scaled, since [its|their] days "
        "lie outside the period, are none, or are over two years.")
    SCALED_FAR = (CAUTION, "$count [return was|returns were] scaled by a factor of over 3.5, up or "
        "down. Check [its|their] days.")
    HISTORY_NOT_SCALED = (CAUTION, "history: $count [return is|returns are] for other days, and "
        "[was|were] taken as scaled already. Give published data as history, with its changes.")
    COPIED_RETURNS = CAUTION, _COPIED
    COPIED_TOTAL = WARNING, f"{_COPIED} {_REMEDY}"
    YEAR_TO_DATE = CAUTION, _YEAR_TO_DATE
    YEAR_TO_DATE_TOTAL = WARNING, f"{_YEAR_TO_DATE} {_REMEDY}"
    PERIOD_SHIFTED = (WARNING, "In $period, nearly all of $count respondents report about $factor "
        "times the period before, in $few. Unless that is the season, the returns are for another "
        "stretch of time or in another unit, and so is all that is imputed from them. `coverage` "
        "scales returns by their days.")

    # Editing
    OUTLIERS_UNTESTED = (CAUTION, "outliers: $names has fewer than $least usable values, and was "
        "not tested.")
    OUTLIERS_FORCED = (CAUTION, "$count [outlier was|outliers were] not imputed, since the rules "
        "leave no other value.")
    OUTLIERS_WITHHELD = (REMARK, "$names has $count [outlier. Its record was|outliers. Their "
        "records were] kept out of fits and donor pools.")
    WORK_LIMIT = (CAUTION, "$count [record|records] reached `work_limit`: [its|their] repair is "
        "valid but not proven minimal.")
    LEFT_EMPTY = (CAUTION, "$count [cell is|cells are] empty without a rule that allows it, since "
        "no value would fit. A rule such as `if (filter) !is.na(x)` has another cell changed "
        "instead.")
    STRAY_ANSWERS = (CAUTION, "$count [answer was|answers were] kept though [its|their] filter "
        "does not apply.")
    SENT_TO_HIGHS = (REMARK, "$count [time|times], an answer for a record failed its check and "
        "HiGHS was asked instead.")
    UNPROVEN = (CAUTION, "$count [time|times], a search in a record ended without a proof. Its "
        "intervals were then taken too wide, and nothing was deduced from them.")
    OWN_STEP = REMARK, "The flow's own step '$step' changed $count [cell|cells]."

    # Imputation
    FELL_BACK = CAUTION, "$method left $count [cell|cells] to later steps or to auto: $cause."
    STRICT_BOUND = (CAUTION, "$method: $count [record was|records were] left to other methods, as "
        "its values end on a strict bound.")
    BORROWED = (REMARK, "$method: $count imputed [cell lies|cells lie] in classes too small to "
        "fit, and borrowed from a wider class.")
    UNFITTED_GAPS = (CAUTION, "$method: $count [cell lies|cells lie] in a pattern of gaps that the "
        "fitted records did not have, and got a simpler model.")
    LINK_OF_ONE = (CAUTION, "$method: $count [cell rests|cells rest] on a link of 1, since no "
        "responses of [its|their] class gave one.")
    LINK_FAR_OFF = (WARNING, "$method: $count [cell is|cells are] over five times, or under a "
        "fifth of, what the unit's past suggests. One wrong response can ruin a link: correct it, "
        "or set `trim` or `fit_where`.")
    CONSTRUCTED = REMARK, "$method: $count [cell was|cells were] constructed from the auxiliary."
    CHAIN_BROKEN = (CAUTION, "$method: $count [cell was|cells were] constructed from the auxiliary "
        "though the unit has responded, since it changed class or had no record in between.")
    NOT_BLENDED = (CAUTION, "$method: $count [cell rests|cells rest] on links that were not "
        "blended, since the history lacks the two periods of the earlier link.")
    FLAGGED_IN_LINKS = (CAUTION, "$method: $count [cell was|cells were] imputed from links or "
        "responses that flagged returns may have moved. `skip_flagged: true` leaves those out.")
    WIDER_DONOR = REMARK, "$method: $count [record|records] took a donor from a wider class."
    NO_DONOR = (CAUTION, "$method: $count [record|records] found no free donor whose values pass "
        "[its|their] rules.")
    NOT_LOGLINEAR = (REMARK, "$method: $count [cell|cells] took wls, since a variable with "
        "[it|them] may be negative.")
    UNSETTLED_FIT = (CAUTION, "$method: $count [cell comes|cells come] from a fit that had not "
        "settled; see its R-hat and mismatch.")
    UNCALIBRATED = (CAUTION, "$count [cell was|cells were] imputed without calibration or a check "
        "on bias, which take two records for each amount.")
    NO_GAPS_IN_FIT = (REMARK, "$count [cell was|cells were] imputed without calibration or a check "
        "on bias, since the fitted records have no gaps in [its variable|their variables].")
    PREDICTOR_SET_ASIDE = (CAUTION, "$count imputed [record has|records have] a predictor that was "
        "not used: no respondent supports so large a value. Check the largest auxiliaries.")
    EXTRAPOLATED = (CAUTION, "$count imputed [cell rests|cells rest] on a predictor of over 10 "
        "times the respondents' largest. Check those predictors, since such cells weigh heavily in "
        "totals.")
    NOT_ROUNDED = (REMARK, "$count imputed [cell|cells] could not be rounded as asked without "
        "breaking a rule.")

    # Weights
    WEIGHTS_ASSUMED = (CAUTION, "$source has no `sampling_weight` or `weighting`, so it was "
        "post-stratified.")
    WEIGHTS_RAISED = (CAUTION, "The sampling weights lack $share of the population, as units that "
        "did not respond would. The others' weights were raised to make up for that.")
    WEIGHT_PASSED_ON = (REMARK, "$count [record|records] without any answer gave [its|their] "
        "weight to others.")
    STRATA_COLLAPSED = (CAUTION, "$source: $count [stratum|strata] with too few respondents or "
        "none [was|were] collapsed with others, whose units now stand for [its own|theirs].")
    CALIBRATION_GAPS = (CAUTION, "weighting: $count [gap|gaps] in $names [counts|count] as the "
        "mean of [its|their] class.")
    NOT_CALIBRATED = (CAUTION, "$source: no positive weights$bounds meet the register's totals; it "
        "was post-stratified.")

    # Registers and benchmarks
    LINKAGE_PROBLEMS = CAUTION, "Linking $source: $problems; see linkage.parquet."
    FREE_TEXT = CAUTION, "Not imputed, since they hold free text or dates: $names."
    NO_MASS_DONOR = (CAUTION, "$count [cell|cells] found no donor and [was|were] mass-imputed by "
        "regression.")
    TOTALS_RECONCILED = (REMARK, "$count weighted [total was|totals were] reconciled with the "
        "register and the rules; totals.parquet shows them as requested and as target.")
    DOMAINS_UNSURVEYED = (CAUTION, "$count domain [total was|totals were] not benchmarked, since "
        "no unit of theirs was surveyed.")
    LEAST_ABSOLUTE = (CAUTION, "Benchmarking took the least absolute change, since least squares "
        "did not converge.")

    # Estimates
    BOOTSTRAP_INSTEAD = (REMARK, "estimates: $method does not cover $cause, so the bootstrap was "
        "used.")
    NO_NAIVE_ERROR = (REMARK, "estimates: `naive_error` is empty, since a register whose imputed "
        "values count as reported would be a census, without any error.")
    OWN_STEP_ERRORS = (CAUTION, "estimates: the standard errors take the values of the flow's own "
        "step as if the job's `impute` had given them.")
    FAILED_DRAWS = (CAUTION, "estimates: $count [time|times] no draw made a record pass, and it "
        "kept its published values in that imputation.")
    WEIGHTS_OFF = (WARNING, "estimates: the weights add up to $share of the `population`, and "
        "totals are off by about as much. `weighting` makes up for units that did not respond.")
    LIGHT_WEIGHTS = (CAUTION, "estimates: $count [weight is|weights are] below 1, and "
        "[counts|count] as those of units that were taken with certainty. Weights must add up to "
        "the population.")
    VARIANCE_STRATA = (CAUTION, "estimates: $count [stratum|strata] with fewer than two units "
        "[was|were] collapsed.")
    DOMAIN_BIAS = (CAUTION, "estimates: in some domains, the surveyed units show that mass "
        "imputation biases $names. The standard errors count that. To remove it, add the domains' "
        "columns to the job's `by`.")
    WINSORISED = (REMARK, "estimates: winsorising limits $count [value|values], which "
        "winsorised.parquet lists. It lowers the total of $names most, by $share.")
    NOT_WINSORISED = REMARK, "estimates: not winsorised, since they are benchmarked: $names."
    NO_CHANGES = CAUTION, "estimates: there is no previous period, so the changes are empty."
    NO_YEAR_AGO = (CAUTION, "estimates: the same period of the year before is not given, so the "
        "changes on it are empty.")
    PREVIOUS_REWEIGHTED = (CAUTION, "estimates: the previous period was weighted to this period's "
        "figures, since $file has no weights.parquet beside it. Growth of the population is then "
        "not counted as change.")
    PREVIOUS_POPULATION = (CAUTION, "estimates: `population` does not fit the previous period, "
        "whose weights served.")
    PREVIOUS_GAPS = (CAUTION, "estimates: $names cannot be added up in $file, which has gaps "
        "there, so no change is given. Use the previous period's published data as `history`.")
    PREVIOUS_RESPONDENTS = (CAUTION, "estimates: $file is no output of tieout's. If it holds only "
        "respondents, the changes count this period's absent units as growth.")
    PREVIOUS_ERRORS = (CAUTION, "estimates: the errors of changes take the previous period's "
        "values as reported, where no estimates.parquet beside its data has their standard errors.")
    PERIODS_INDEPENDENT = (CAUTION, "estimates: a register's two periods count as independent, "
        "which overstates the errors of changes if their samples overlap.")

    # The run as a whole
    SUSPECT_TOTALS = (WARNING, "$count suspect [cell|cells], with what was imputed beside [it, "
        "makes|them, make] up $shares. A suspect cell breaks no rule, but is far too large for its "
        "unit. Correct or confirm such cells under `overrides`$advice. The report lists the "
        "largest. The alarm `suspect_share` can stop such a run.")
    UNRESOLVED_WEIGHT = (WARNING, "The unresolved records have $share of the weight, and no total "
        "counts them. Settle them under `overrides`.")
    BIASED_IMPUTATION = WARNING, f"On held-out respondents, imputation {_BIASES}"
    BIASED_MASS_IMPUTATION = WARNING, f"On held-out respondents, mass imputation {_BIASES}"
    IMPUTATION_BY_SIZE = CAUTION, f"On held-out respondents, imputation {_BIASES}"
    MASS_IMPUTATION_BY_SIZE = CAUTION, f"On held-out respondents, mass imputation {_BIASES}"
    RECORDS_CHANGED = (CAUTION, "There [is|are] $count [record|records] in $source, against $last "
        "the last time. The alarm `record_change` can stop such a run.")
    NO_LAST_PERIOD = (CAUTION, "The alarm `record_change` had no earlier period or `history` to "
        "compare with.")
    SAME_FILE = WARNING, "$file is, byte for byte, a file that the last period read."
    NOT_COMPARED = (CAUTION, "There is no table of revisions, since release $release is damaged, "
        "or has other id columns or variables.")
    EDITED_FILE_KEPT = REMARK, "$file was edited after it was published, and is kept as $copy."
    # fmt: on

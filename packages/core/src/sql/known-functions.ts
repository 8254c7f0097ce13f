// The functions of DuckDB that Filo's shortcuts understand. A query that calls any other still runs, on the plain path.
// So a function that a later DuckDB adds is safe until someone has read what it does and listed it here.

/** What a function may return: a timestamp, text, whatever its arguments hold, or none of those. */
export type Yields = 'time' | 'text' | 'arguments' | 'other';

const words = (text: string): string[] => text.trim().split(/\s+/);

const listed = (groups: Partial<Record<Yields, string>>): ReadonlyMap<string, Yields> =>
  new Map(Object.entries(groups).flatMap(([yields, names]) => words(names).map((name) => [name, yields as Yields])));

/** Each gives the same value for the same values, wherever it runs and whatever its arguments are called. */
export const ROW_FUNCTIONS = listed({
  other: `* / // % ** ^ & | ~ << >> @ !__postfix ~~ !~~ ~~* !~~* ~~~ ^@ && @> <@ <-> <=>
    abs acos acosh asin asinh atan atan2 atanh bit_count cbrt ceil ceiling cos cosh cot degrees divide even exp
    factorial fdiv floor fmod gamma gcd greatest_common_divisor isfinite isinf isnan lcm least_common_multiple lgamma
    ln log log10 log2 mod multiply nextafter pi pow power radians round round_even roundbankers sign signbit sin sinh
    sqrt tan tanh trunc xor hash md5_number md5_number_lower md5_number_upper get_bit
    ascii bit_length char_length character_length contains damerau_levenshtein editdist3 encode ends_with from_base64
    from_hex hamming ilike_escape instr jaccard jaro_similarity jaro_winkler_similarity len length length_grapheme
    levenshtein like_escape mismatches not_ilike_escape not_like_escape octet_length ord position prefix
    regexp_full_match regexp_matches starts_with strlen strpos suffix unhex unicode
    century date_diff date_part date_sub datediff datepart datesub day dayofmonth dayofweek dayofyear days_in_month
    decade epoch epoch_ns epoch_us era hour isodow isoyear julian make_time microsecond millennium
    millisecond minute month nanosecond quarter second timezone_hour timezone_minute week weekday weekofyear year
    yearweek to_centuries to_days to_decades to_hours to_microseconds to_millennia to_milliseconds to_minutes
    to_months to_quarters to_seconds to_weeks to_years
    array_contains array_has array_has_all array_has_any array_indexof array_length array_position cardinality
    list_contains list_has list_has_all list_has_any list_indexof list_position list_unique
    json_array_length json_contains json_exists json_valid`,
  text: `->> array_to_string base64 bin chr concat concat_ws dayname decode format format_bytes hex json_extract_path_text
    json_extract_string json_keys json_type lcase left left_grapheme lower lpad ltrim md5 monthname nfc_normalize
    parse_dirname parse_dirpath parse_filename parse_path printf regexp_escape regexp_extract regexp_extract_all
    regexp_replace regexp_split_to_array repeat replace reverse right right_grapheme rpad rtrim sha1 sha256 split
    split_part str_split str_split_regex strftime string_split string_split_regex string_to_array strip_accents substr
    substring substring_grapheme to_base to_base64 to_binary to_hex translate trim typeof ucase upper url_decode
    url_encode ||`,
  time: `+ - add subtract date_add date_trunc datetrunc epoch_ms make_timestamp make_timestamp_ms make_timestamp_ns
    make_timestamptz last_day make_date strptime time_bucket timezone to_timestamp try_strptime`,
  arguments: `greatest least nullif row array_extract array_slice array_value flatten generate_series range list_append
    list_concat list_distinct list_element list_extract list_first list_last list_max list_min list_prepend list_reverse list_reverse_sort
    list_slice list_sort list_sum list_avg list_value map map_extract map_keys map_values struct_extract`,
});

/** JSON is text that DuckDB casts to any type unasked. */
export const JSON_FUNCTIONS = new Set(
  words('json json_array json_extract json_extract_path json_object json_quote json_value to_json'),
);

/** As steady as those, but they read their arguments' names, take a lambda or give several rows. No shortcut moves them. */
export const FIXED_FUNCTIONS = listed({
  arguments: `struct_pack struct_insert union_value unnest unlist list_aggregate list_aggr list_apply list_filter
    list_reduce list_transform list_zip array_filter array_transform apply filter reduce`,
  text: 'bar',
  other: 'absolute_error relative_error lower_bound upper_bound',
});

/** Each depends on its rows alone. The window functions are among them. */
export const AGGREGATES = listed({
  other: `approx_count_distinct bit_and bit_or bit_xor bool_and bool_or corr count count_if count_star countif covar_pop
    covar_samp cume_dist dense_rank entropy favg fsum geomean geometric_mean kahan_sum kurtosis kurtosis_pop mad ntile
    percent_rank product rank rank_dense regr_avgx regr_avgy regr_count regr_intercept regr_r2 regr_slope regr_sxx
    regr_sxy regr_syy row_number sem skewness stddev stddev_pop stddev_samp sum sumkahan var_pop var_samp variance wavg
    weighted_avg`,
  text: 'group_concat listagg string_agg',
  arguments: `any_value approx_quantile approx_top_k arbitrary arg_max arg_max_null arg_min arg_min_null argmax argmin
    array_agg avg first first_value histogram lag last last_value lead list max max_by mean median min min_by mode
    nth_value quantile quantile_cont quantile_disc`,
});

const all = (type: string, names: string): [string, string][] => words(names).map((name) => [name, type]);

/** The ways to ask the time, with the type of each answer. */
export const CLOCKS: ReadonlyMap<string, string> = new Map([
  ...all('TIMESTAMP WITH TIME ZONE', 'now get_current_timestamp transaction_timestamp current_timestamp'),
  ...all('DATE', 'today current_date'),
  ...all('TIMESTAMP', 'localtimestamp current_localtimestamp'),
]);

/** They read the clock too, and one transaction gives them one answer. */
const RELATIVE_TIMES = new Set(['age', 'ago']);

export const readsClock = (name: string): boolean => CLOCKS.has(name) || RELATIVE_TIMES.has(name);

/** Keywords that the parser takes for columns. */
export const CLOCK_NAMES = /^(current_date|current_timestamp|localtimestamp)$/i;

/** Every keyword that reads the clock. `CLOCK_NAMES` lacks those for the time of day. */
export const CLOCK_WORD = /^(current_(date|time|timestamp)|local(time|timestamp))$/i;

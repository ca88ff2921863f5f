"""The built-in functions that a rewritten statement may call. None is volatile, and none writes."""


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


SCALAR = _names(
    """coalesce nullif greatest least grouping num_nulls num_nonnulls
    abs ceil ceiling floor round trunc sign mod div power pow sqrt cbrt exp ln log log10 pi degrees radians
    sin cos tan asin acos atan atan2 sinh cosh tanh width_bucket gcd lcm scale trim_scale
    lower upper initcap length char_length character_length octet_length substring substr left right position
    strpos btrim ltrim rtrim lpad rpad replace translate reverse repeat split_part starts_with concat
    concat_ws format md5 sha256 encode decode ascii chr to_hex regexp_replace regexp_match regexp_like
    regexp_substr string_to_array to_char to_number to_date to_timestamp
    extract date_part date_trunc date_bin date age now transaction_timestamp statement_timestamp timezone
    isfinite make_date make_time make_timestamp make_timestamptz make_interval justify_days justify_hours
    array_length cardinality array_append array_prepend array_cat array_position array_remove array_to_string
    to_json to_jsonb json_build_object jsonb_build_object json_build_array jsonb_build_array jsonb_typeof
    json_array_length jsonb_array_length jsonb_extract_path jsonb_extract_path_text json_extract_path_text"""
)
# On floats, the last digits of these depend on the order of the rows.
SUMMING = _names(
    """sum avg stddev stddev_pop stddev_samp variance var_pop var_samp corr covar_pop covar_samp regr_slope
    regr_intercept regr_r2 regr_avgx regr_avgy regr_sxx regr_sxy regr_syy"""
)
EXTREMES = _names("min max bool_and bool_or")
LISTING = _names("array_agg string_agg json_agg jsonb_agg json_object_agg jsonb_object_agg")
AGGREGATES = (
    SUMMING | EXTREMES | LISTING | _names("count every bit_and bit_or percentile_cont percentile_disc mode")
)
POSITIONAL = _names("row_number ntile lag lead first_value last_value nth_value")
WINDOWS = AGGREGATES | POSITIONAL | _names("rank dense_rank percent_rank cume_dist")
ROW_SOURCES = _names("generate_series unnest")


def least_arguments(name: str) -> int:
    """As far as a rewrite relies on it."""
    return 2 if name in ("nullif", "date_trunc") else int(name in SUMMING | EXTREMES or name == "round")

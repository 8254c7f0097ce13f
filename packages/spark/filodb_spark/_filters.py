"""Spark's filters as Filo's SQL."""

from pyspark.sql import datasource as ds

COMPARISONS = {
    ds.EqualTo: "=",
    ds.EqualNullSafe: "IS NOT DISTINCT FROM",
    ds.GreaterThan: ">",
    ds.GreaterThanOrEqual: ">=",
    ds.LessThan: "<",
    ds.LessThanOrEqual: "<=",
}
TEXT_TESTS = {ds.StringStartsWith: "starts_with", ds.StringEndsWith: "ends_with", ds.StringContains: "contains"}


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(value: object) -> str | None:
    """Text, which takes the type of the column that it is compared with."""
    text = str(value)
    return None if value is None or "\0" in text else "'" + text.replace("'", "''") + "'"


def condition(test: ds.Filter) -> str | None:
    """None for a filter that is left to Spark."""
    if isinstance(test, ds.Not):
        inner = condition(test.child)
        return inner and f"NOT ({inner})"
    path: tuple[str, ...] = getattr(test, "attribute", ())
    if len(path) != 1:
        return None
    column = identifier(path[0])
    if isinstance(test, ds.IsNull | ds.IsNotNull):
        return f"{column} IS {'NULL' if isinstance(test, ds.IsNull) else 'NOT NULL'}"
    if isinstance(test, ds.In):
        items = [literal(item) for item in test.value]
        return f"{column} IN ({', '.join(map(str, items))})" if items and all(items) else None
    value = literal(getattr(test, "value", None))
    if value and type(test) in COMPARISONS:
        return f"{column} {COMPARISONS[type(test)]} {value}"
    return f"{TEXT_TESTS[type(test)]}({column}, {value})" if value and type(test) in TEXT_TESTS else None

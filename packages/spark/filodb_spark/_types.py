from collections.abc import Iterable, Mapping

from pyspark.sql import types as t

from filodb_spark._options import invalid

SPARK_TYPES: Mapping[str, t.DataType] = {
    "int": t.IntegerType(),
    "long": t.LongType(),
    "double": t.DoubleType(),
    "string": t.StringType(),
    "bool": t.BooleanType(),
    "timestamp": t.TimestampType(),
    "date": t.DateType(),
}

_INTS = (t.ByteType, t.ShortType, t.IntegerType)

# What a column of each type takes without a cast.
TAKES: Mapping[str, tuple[type[t.DataType], ...]] = {
    "int": _INTS,
    "long": (*_INTS, t.LongType),
    "double": (*_INTS, t.LongType, t.FloatType, t.DoubleType),
    "string": (t.StringType, t.VarcharType, t.CharType),
    "bool": (t.BooleanType,),
    "timestamp": (t.TimestampType, t.TimestampNTZType, t.DateType),
    "date": (t.DateType,),
    "decimal": (*_INTS, t.LongType, t.DecimalType),
}


def spark_type(filo_type: str) -> t.DataType:
    if filo_type in SPARK_TYPES:
        return SPARK_TYPES[filo_type]
    precision, scale = filo_type.removeprefix("decimal(").removesuffix(")").split(",")
    return t.DecimalType(int(precision), int(scale))


def spark_schema(columns: Iterable[Mapping[str, str]]) -> t.StructType:
    return t.StructType([t.StructField(column["name"], spark_type(column["type"])) for column in columns])


def check_types(schema: t.StructType, columns: Iterable[Mapping[str, str]]) -> None:
    """Refuses a write before any task has started."""
    types = {column["name"].lower(): column["type"] for column in columns}
    for field in schema.fields:
        kind, wanted = field.dataType, types.get(field.name.lower())
        if isinstance(kind, t.NullType):
            continue
        if not any(isinstance(kind, taken) for taken in TAKES.values()):
            raise invalid(f'column "{field.name}" is {kind.simpleString()}, which Filo cannot store; cast it')
        if wanted and not isinstance(kind, TAKES[wanted.partition("(")[0]]):
            raise invalid(f'column "{field.name}" is {wanted} in the dataset, not {kind.simpleString()}; cast it')

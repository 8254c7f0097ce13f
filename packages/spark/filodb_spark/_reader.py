import json
import math
from collections.abc import Iterable, Iterator

import pyarrow as pa
from pyspark.sql.datasource import DataSourceReader, Filter, InputPartition
from pyspark.sql.pandas.types import to_arrow_schema
from pyspark.sql.types import StructType

from filodb_spark._client import ARROW, JSON, FiloError
from filodb_spark._filters import condition, identifier
from filodb_spark._options import Options

# Filo has no nodes. This much of a table stands for one.
NODE_BYTES = 256 * 1024 * 1024


class Reader(DataSourceReader):
    def __init__(self, options: Options, schema: StructType) -> None:
        self.options = options
        self.schema = schema
        self.conditions = list(options.picked("filter").values())

    def partitions(self) -> list[InputPartition]:
        dataset = self.options.describe()
        nodes = max(1, math.ceil(dataset["bytes"] / NODE_BYTES))
        count = min(10_000, self.options.number("splits") or nodes * (self.options.number("splits_per_node") or 4))
        table = identifier(dataset["database"]) + "." + identifier(f"{dataset['name']}@{dataset['version']}")
        where = " AND ".join(f"({sql}\n)" for sql in self.conditions) or "true"
        sql = f"SELECT {', '.join(map(identifier, self.schema.names))} FROM {table} WHERE {where}"
        commit = self.options.number("commit") or dataset["commit"]
        splits = ({"commit": commit, "index": index, "count": count} for index in range(count))
        return [InputPartition({"sql": sql, "split": split}) for split in splits]

    def read(self, partition: InputPartition) -> Iterator[pa.RecordBatch]:
        schema = to_arrow_schema(self.schema)
        body, headers = json.dumps(partition.value).encode(), {"content-type": JSON, "accept": ARROW}
        with self.options.client.send("POST", "/v1/query", None, body, headers) as response:
            for batch in pa.ipc.open_stream(response):
                if batch.num_rows:
                    yield batch.cast(schema)
            # Arrow takes the end of the bytes for the end of the rows, and HTTP knows better.
            if response.read() or response.length:
                raise FiloError("unavailable", "the answer was cut off")


class PushingReader(Reader):
    """Not the default, since Spark gives every use of one loaded DataFrame the filters that it last pushed."""

    def pushFilters(self, filters: list[Filter]) -> Iterable[Filter]:
        found = [(test, condition(test)) for test in filters]
        self.conditions += [sql for _, sql in found if sql]
        return [test for test, sql in found if not sql]

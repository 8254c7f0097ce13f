from pyspark.sql.datasource import DataSource
from pyspark.sql.types import StructType

from filodb_spark._options import Options, invalid
from filodb_spark._reader import PushingReader, Reader
from filodb_spark._types import spark_schema
from filodb_spark._writer import StreamWriter, Writer


class FiloDataSource(DataSource):
    @classmethod
    def name(cls) -> str:
        return "filodb"

    def schema(self) -> StructType:
        dataset = Options.checked(self.options).describe()
        # Spark keeps this object, and may plan a scan again and again.
        self.options.setdefault("commit", str(dataset["commit"]))
        return spark_schema(dataset["columns"])

    def reader(self, schema: StructType) -> Reader:
        options = Options.checked(self.options)
        return (PushingReader if options.flag("push_filters", False) else Reader)(options, schema)

    def writer(self, schema: StructType, overwrite: bool) -> Writer:
        return Writer(Options.checked(self.options), schema, overwrite, flushes=True)

    def streamWriter(self, schema: StructType, overwrite: bool) -> StreamWriter:
        if "save_mode" in self.options:
            raise invalid('a stream takes no "save_mode"; its output mode decides')
        return StreamWriter(Options.checked(self.options), schema, overwrite, flushes=False)


class FiloDbDataSource(FiloDataSource):
    """Under the name that FiloDB's programs use."""

    @classmethod
    def name(cls) -> str:
        return "filodb.spark"

"""A Spark data source for Filo. Call `register(spark)`, and then use the format `filodb`."""

from pyspark.sql import SparkSession

from filodb_spark._client import FiloError
from filodb_spark._source import FiloDataSource, FiloDbDataSource

__all__ = ["FiloError", "register"]


def register(spark: SparkSession) -> None:
    """Adds the formats `filodb` and `filodb.spark`, and allows their option `push_filters`."""
    spark.conf.set("spark.sql.python.filterPushdown.enabled", "true")
    spark.dataSource.register(FiloDataSource)
    spark.dataSource.register(FiloDbDataSource)

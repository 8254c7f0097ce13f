"""Prints, for each metadata file and filter, the rows that one engine reads there, as a line of JSON."""

import json
import sys
from datetime import datetime

engine, jars, reads = sys.argv[1], sys.argv[2], json.loads(sys.argv[3])

if engine == "pyiceberg":
    from pyiceberg.table import StaticTable

    def read(location, test):
        return StaticTable.from_metadata(location).scan(test).to_arrow().to_pylist()
else:
    from pyspark.sql import SparkSession

    builder = SparkSession.builder.master("local[1]").config("spark.ui.enabled", "false")
    spark = (
        builder.config("spark.driver.extraClassPath", f"{jars}/*")
        .config("spark.driver.host", "127.0.0.1")
        .getOrCreate()
    )
    spark.conf.set("spark.sql.catalog.default_iceberg", "org.apache.iceberg.spark.SparkCatalog")
    spark.conf.set("spark.sql.catalog.default_iceberg.type", "hadoop")
    spark.conf.set("spark.sql.catalog.default_iceberg.warehouse", "warehouse")

    def read(location, test):
        return [row.asDict() for row in spark.read.format("iceberg").load(location).where(test).collect()]


def as_filo_has_it(value):
    return value.isoformat(timespec="microseconds") + "Z" if isinstance(value, datetime) else str(value)


for location, test in reads:
    print(json.dumps(sorted(read(location, test), key=lambda row: row["id"]), default=as_filo_has_it))

"""Spark's time for the flights from Filo and from one Parquet file, in turns: the median of 3, after one to warm up."""

import os
import statistics
import sys
import time

import filodb_spark
from pyspark.sql import SparkSession

os.environ["PYSPARK_PYTHON"] = sys.executable
url, path = sys.argv[1:]
builder = SparkSession.builder.master("local[2]").config("spark.ui.enabled", "false")
spark = builder.config("spark.driver.host", "127.0.0.1").getOrCreate()
filodb_spark.register(spark)
readers = [
    lambda: spark.read.format("filodb").options(url=url, dataset="flights", push_filters="true").load(),
    lambda: spark.read.parquet(path),
]
EVERY_COLUMN = ["sum(id)", "count(date)", "sum(delay)", "sum(distance)", "max(origin)", "max(destination)"]

for name, test in [("all flights", "true"), ("one origin", "origin = 'SFO'")]:
    seconds = [[], []]
    for _ in range(4):
        answers = []
        for times, read in zip(seconds, readers, strict=True):
            started = time.perf_counter()
            answers.append(read().where(test).selectExpr(*EVERY_COLUMN).collect())
            times.append(time.perf_counter() - started)
        assert answers[0] == answers[1]
    filo, parquet = (statistics.median(times[1:]) for times in seconds)
    print(f"Spark reads {name} in {filo:.2f} s from Filo and {parquet:.2f} s from Parquet: {filo / parquet:.1f} times")

"""Run by spark.test.js, which gives the URLs of a server and of a deployed API."""

import json
import os
import shutil
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path
from urllib.request import Request, urlopen

import filodb_spark
import pytest
from pyspark import TaskContext
from pyspark.ml.feature import VectorAssembler
from pyspark.ml.stat import Correlation
from pyspark.sql import SparkSession
from pyspark.sql import functions as f

URL = os.environ["FILO_URL"]


@pytest.fixture(scope="module")
def spark():
    # Each task may fail once.
    builder = SparkSession.builder.master("local[2,2]").config("spark.ui.enabled", "false")
    session = builder.config("spark.driver.host", "127.0.0.1").config("spark.sql.shuffle.partitions", "2").getOrCreate()
    filodb_spark.register(session)
    yield session
    session.stop()


def sql(text):
    with urlopen(
        Request(f"{URL}/v1/sql", json.dumps({"sql": text}).encode(), {"content-type": "application/json"})
    ) as answer:
        return json.load(answer)["rows"]


def save(frame, dataset, mode="append", **options):
    frame.write.format("filodb").options(dataset=dataset, **options).mode(mode).save()


def load(spark, dataset, **options):
    return spark.read.format("filodb").options(dataset=dataset, **options).load()


def test_every_type_goes_there_and_back_and_filters_keep_their_meaning(spark):
    schema = "id long, n int, x double, s string, ok boolean, t timestamp, d date, price decimal(20,4)"
    moment = datetime(1969, 12, 31, 23, 59, 59, 999999, UTC)
    rows = [
        (2**63 - 1, -1, 0.1, "it's", True, moment, date(2026, 2, 3), Decimal("1234567890123456.0001")),
        (1, *[None] * 7),
    ]
    frame = spark.createDataFrame(rows, schema)
    save(frame, "things", row_keys="id", partition_keys=":hash id 4", database="lab", version="2")
    back = spark.read.format("filodb.spark").options(dataset="things", database="lab", version="2", splits="1").load()
    assert (back.dtypes, sorted(back.collect())) == (frame.dtypes, sorted(frame.collect()))
    pushed = "id > 1 AND n IN (-1, 5) AND x = 0.1 AND s LIKE 'it%' AND ok AND d = '2026-02-03' AND price > 1.5"
    for test in [
        f"{pushed} AND t < '1970-01-01 00:00:00Z' AND t > '1969-12-31 23:59:59.9Z'",
        "NOT s <=> 'it\\'s'",
        "true",
    ]:
        pushing = load(spark, "lab.things@2", splits="1", push_filters="true").where(test)
        assert sorted(pushing.collect()) == sorted(frame.where(test).collect()) != []
    assert (back.where("id = 1").count(), back.count()) == (1, 2)


def test_splits_read_one_commit_and_filters_reach_filo(spark):
    sql("""CREATE TABLE wide OPTIONS (row_keys 'id', partition_keys 'part')
        AS SELECT id, id % 40 AS part FROM range(400000) r(id);
        FLUSH TABLE wide; INSERT INTO wide VALUES (0, 0), (400000, 0)""")
    spark.sql("CREATE TEMPORARY VIEW wide USING filodb OPTIONS (dataset 'wide', splits_per_node '3')")
    parts = spark.sql("SELECT spark_partition_id(), count(*) AS n FROM wide GROUP BY 1").collect()
    assert (len(parts), sum(part.n for part in parts)) == (3, 400001)
    for one in [load(spark, "wide", push_filters="true").where("part = 7"), load(spark, "wide", filter="part = 7")]:
        # Spark has no filter left to apply itself.
        assert ("Filter (" in one._jdf.queryExecution().executedPlan().toString(), one.count()) == (False, 10000)
    loaded = load(spark, "wide", splits="1")
    sql("DELETE FROM wide WHERE part = 1")
    assert loaded.where("id >= 0").count() == 400001
    assert load(spark, "wide", commit="1", splits="2").count() == 400000


def test_modes_and_columns(spark):
    first = spark.createDataFrame([(1, "a"), (2, "b")], "id int, s string")
    save(first, "modes", row_keys="id")
    save(spark.createDataFrame([(2, "c", 0.5)], "id int, s string, x double"), "modes", flush_after_write="false")
    save(first, "modes", save_mode="ignore")
    assert sql("FROM modes ORDER BY id") == [[1, "a", None], [2, "c", 0.5]]
    for frame, options, reason in [
        (first, {"save_mode": "error"}, "already exists"),
        (first.withColumn("id", f.lit("x")), {}, 'column "id" is int in the dataset, not string'),
        (first.withColumn("list", f.array("id")), {}, "cannot store"),
        (first, {"row_key": "id"}, 'no option "row_key"'),
    ]:
        with pytest.raises(Exception, match=reason):
            save(frame, "modes", **options)
    save(first.select("s").limit(0), "modes", "overwrite", reset_schema="true")
    assert (sql("DESCRIBE modes"), sql("FROM modes")) == ([["s", "string", None]], [])


def test_a_job_is_stored_once_or_not_at_all(spark):
    def failing(attempts):
        def batches(found):
            yield from found
            task = TaskContext.get()
            if task.partitionId() == 1 and task.attemptNumber() < attempts:
                raise RuntimeError("the task dies")

        return spark.range(0, 30000, 1, 3).mapInArrow(batches, "id long")

    save(failing(1), "once")
    with pytest.raises(Exception, match="the task dies"):
        save(failing(2), "once")
    assert sql("SELECT count(*), count(DISTINCT id) FROM once") == [[30000, 30000]]


def test_a_micro_batch_that_runs_again_is_stored_once(spark, tmp_path: Path):
    (tmp_path / "in").mkdir()

    def run(name):
        (tmp_path / "in" / name).write_text(f"{name}\n")
        writer = spark.readStream.text(str(tmp_path / "in")).writeStream.format("filodb").option("dataset", "lines")
        writer.option("checkpointLocation", str(tmp_path / "state")).trigger(
            availableNow=True
        ).start().awaitTermination()

    run("a")
    # As if the driver had died between Filo's commit and its own.
    shutil.rmtree(tmp_path / "state" / "commits")
    run("b")
    assert sql("FROM lines ORDER BY 1") == [["a"], ["b"]]


def test_a_deployed_api_takes_and_gives_more_than_a_request_holds(spark):
    deployed = {"url": os.environ["DEPLOYED_URL"], "signing_region": "us-east-1"}
    save(spark.range(0, 150000, 1, 1).withColumn("s", f.sha2(f.col("id").cast("string"), 256)), "far", **deployed)
    assert load(spark, "far", splits="1", **deployed).agg(f.count("id"), f.sum(f.length("s"))).first() == (
        150000,
        9600000,
    )


def test_mllib_finds_the_correlation_that_filo_does(spark):
    sql("CREATE TABLE points AS SELECT i / 7 AS x, sin(i) * 500 + i / 9 AS y FROM range(10000) r(i)")
    vectors = VectorAssembler(inputCols=["x", "y"], outputCol="both").transform(load(spark, "points", splits="1"))
    assert Correlation.corr(vectors, "both").first()[0][0, 1] == pytest.approx(
        sql("SELECT corr(x, y) FROM points")[0][0], rel=1e-9
    )

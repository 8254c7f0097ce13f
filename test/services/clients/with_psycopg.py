"""Sends a value of each type through psycopg and back, as text and in binary."""

import sys
from datetime import UTC, date, datetime
from decimal import Decimal

import psycopg

MOMENT = datetime(1969, 12, 31, 23, 59, 59, 999999, UTC)
ROW = (-(2**63), "a'\U0001f600", 7, 1e-300, False, MOMENT, date(2026, 2, 3), Decimal("0.0001"))

with psycopg.connect(sys.argv[1]) as connection:
    for binary, mark in [(False, "%t"), (True, "%b")]:
        cursor = connection.cursor(binary=binary)
        cursor.execute(f"INSERT INTO things VALUES ({', '.join([mark] * len(ROW))})", ROW)
        for _ in range(7):
            cursor.execute(f"SELECT * FROM things WHERE id = ANY({mark}) AND price = {mark}", [[ROW[0], 1], ROW[-1]])
            assert cursor.fetchall() == [ROW]
        cursor.execute("SELECT sum(id), ['a b', NULL], 'nan'::DOUBLE > 0 FROM things WHERE n = 7")
        assert cursor.fetchall() == [(ROW[0], ["a b", None], True)]
        cursor.execute("DELETE FROM things WHERE n = 7")
    cursor.executemany("INSERT INTO other.notes VALUES (%s)", [[str(n)] for n in range(500)])
    print(cursor.rowcount, sum(1 for _ in cursor.stream("FROM other.notes")))
    try:
        connection.rollback()
    except psycopg.errors.FeatureNotSupported as error:
        print(error)

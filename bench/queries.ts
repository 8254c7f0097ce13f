export const FULL_SCANS: Record<string, string> = {
  sums: 'SELECT sum(delay), sum(distance) FROM flights',
  'filtered count': 'SELECT count(*) FROM flights WHERE delay > 30 AND distance < 1000',
  'group by origin': 'SELECT origin, count(*), avg(delay) FROM flights GROUP BY origin ORDER BY origin',
  'group by destination':
    'SELECT destination, count(*), avg(delay) FROM flights GROUP BY destination ORDER BY destination',
  'group by hour': 'SELECT hour(date) AS h, avg(delay) FROM flights GROUP BY h ORDER BY h',
  'top routes': 'SELECT origin, destination, count(*) AS n FROM flights GROUP BY ALL ORDER BY n DESC, 1, 2 LIMIT 10',
  distinct: 'SELECT count(DISTINCT distance), count(DISTINCT destination) FROM flights',
  'top 10 rows': 'SELECT * FROM flights ORDER BY delay DESC, id LIMIT 10',
};

export const PARTITION_FILTERS: Record<string, string> = {
  '= the largest': "SELECT count(*), avg(delay) FROM flights WHERE origin = 'ORD'",
  '= a small one': "SELECT count(*), avg(delay) FROM flights WHERE origin = 'BTV'",
  '=, group by':
    "SELECT destination, avg(delay) FROM flights WHERE origin = 'SFO' GROUP BY destination ORDER BY destination",
  '=, top 10 rows': "SELECT * FROM flights WHERE origin = 'SEA' ORDER BY delay DESC, id LIMIT 10",
  IN: "SELECT origin, count(*), avg(delay) FROM flights WHERE origin IN ('SFO', 'ORD', 'BOS') GROUP BY origin ORDER BY origin",
  LIKE: "SELECT count(*), avg(delay) FROM flights WHERE origin LIKE 'S%'",
};

export const GROUP_BY =
  'SELECT destination, count(*), avg(delay) FROM flights GROUP BY destination ORDER BY destination';

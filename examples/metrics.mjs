// Machine metrics. A reading that is sent again replaces itself, and a query of one host and day reads one partition.
import { open } from 'filodb-serverless';

const db = await open(process.argv[2] ?? 'memory:');
await db.sql(`
  CREATE TABLE IF NOT EXISTS metrics (timestamp TIMESTAMP, hostname STRING, cpu DOUBLE, load_avg DOUBLE)
  OPTIONS (partition_keys ':hash hostname 100,:timeslice timestamp 1d', row_keys 'timestamp,hostname')`);

// Made-up readings of 20 hosts, every 10 minutes for three days.
const readings = Array.from({ length: 20 * 6 * 72 }, (_, n) => {
  const step = Math.floor(n / 20);
  const cpu = Math.round(30 + (n % 20) + 25 * Math.sin((step * Math.PI) / 72));
  return { timestamp: Date.UTC(2026, 0, 1) + step * 600_000, hostname: `web-${n % 20}`, cpu, load_avg: cpu / 25 };
});
await db.write('metrics', readings);
await db.write('metrics', [{ timestamp: '2026-01-02T09:00:00Z', hostname: 'web-7', cpu: 99, load_avg: 8 }]);

const { rows, stats } = await db.sql(
  `SELECT time_bucket(INTERVAL 6 HOURS, timestamp) AS period, count(*), max(cpu) FROM metrics
   WHERE hostname = $1 AND timestamp >= '2026-01-02' AND timestamp < '2026-01-03'
   GROUP BY period ORDER BY period`,
  { params: ['web-7'] },
);
for (const [period, count, peak] of rows) console.log(`${period}: ${count} readings, peak ${peak}%`);
console.log(`read ${stats.partitionsRead} of ${stats.partitionsTotal} partitions`);
await db.close();

// World events in the shape of GDELT's, by month. One is revised, and history still shows it as it was.
import { Readable } from 'node:stream';
import { open } from 'filodb-serverless';

// Made-up rows. For real ones, give importFiles the path of a CSV file.
const actors = ['FARMER', 'POLICE', 'STUDENT', 'COURT', ''];
const lines = Array.from(
  { length: 1200 },
  (_, id) => `${id},${197901 + (id % 12)},${actors[id % 5]},${1 + (id % 7)},${(id % 11) - 5}\n`,
);
const csv = ['GLOBALEVENTID,MonthYear,Actor2Name,NumArticles,AvgTone\n', ...lines].join('');

const db = await open(process.argv[2] ?? 'memory:');
const { commit } = await db.importFiles('events', [{ source: Readable.from([Buffer.from(csv)]) }], {
  create: true,
  rowKeys: ['GLOBALEVENTID'],
  partitionKeys: ['MonthYear'],
});
await db.sql('UPDATE events SET NumArticles = 500 WHERE MonthYear = 197903 AND GLOBALEVENTID = 2');

const mostCovered = async (table) => {
  const { rows, stats } = await db.sql(`
    SELECT Actor2Name, sum(NumArticles) AS articles FROM ${table}
    WHERE MonthYear BETWEEN 197901 AND 197903 AND Actor2Name IS NOT NULL
    GROUP BY Actor2Name ORDER BY articles DESC, Actor2Name LIMIT 1`);
  return `${rows[0].join(' in ')} articles, from ${stats.partitionsRead} of ${stats.partitionsTotal} partitions`;
};
console.log(`most covered in the first quarter: ${await mostCovered('events')}`);
console.log(`before the revision: ${await mostCovered(`events AT (COMMIT => ${commit})`)}`);
await db.close();

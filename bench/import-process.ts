// One import in a process of its own, so that its peak memory is nobody else's.
import { open } from '#filo';
import { timed } from './measure.ts';
import { peakBytes } from './servers.ts';

const [store = '', file = ''] = process.argv.slice(2);
const db = await open(store);
const { ms } = await timed(() =>
  db.importFiles('flights', [file], { create: true, rowKeys: ['id'], partitionKeys: ['origin'], flush: true }),
);
const peak = peakBytes(process);
const { rows } = await db.sql('SELECT count(*), sum(delay), count(DISTINCT origin), max(date) FROM flights');
await db.close();
console.log(JSON.stringify({ ms, peakBytes: peak, answer: rows }));

// What the benchmarks import. The commands themselves are `filo.ts` and `filo-cli.ts`.

export { FLIGHT_ROWS, writeFlights } from './demo/flights-data.ts';
export { adsPipeline, liveImpressions } from './demo/impressions.ts';
export { formatRecords } from './table.ts';

// DuckDB behind a bare HTTP server. The client has already put the right file into the SQL.
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { type DuckDBConnection, DuckDBInstance } from '@duckdb/node-api';

const instance = await DuckDBInstance.create(':memory:');
const idle: DuckDBConnection[] = [await instance.connect()];
await idle[0]?.run('SET GLOBAL parquet_metadata_cache = true');

const server = createServer((request, response) => {
  let body = '';
  request.on('data', (part) => {
    body += part;
  });
  request.on('end', async () => {
    const connection = idle.pop() ?? (await instance.connect());
    const rows = await (await connection.run(JSON.parse(body).sql)).getRowsJS();
    idle.push(connection);
    response.end(JSON.stringify({ rows }, (_, value) => (typeof value === 'bigint' ? Number(value) : value)));
  });
});
server.listen(0, '127.0.0.1', () =>
  console.log(`listening on http://127.0.0.1:${(server.address() as AddressInfo).port}`),
);

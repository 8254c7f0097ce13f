import { request } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { expect, onTestFinished } from 'vitest';
import { serve } from '../../dist/packages/server/src/serve.js';
import { openEngine } from './databases.js';

/** A server that lasts as long as the test, and fails it on any error that the test has not taken from `failures`. */
export async function serveForTest({ db: given, ...options } = {}) {
  const db = given ?? (await openEngine());
  const failures = [];
  const server = await serve(db, { host: '127.0.0.1', port: 0, onError: (error) => failures.push(error), ...options });
  onTestFinished(async () => {
    await server.close();
    expect(failures, 'server failures').toEqual([]);
  });
  return { db, url: server.url, failures, call: (...args) => call(server.url, ...args) };
}

/** Starts a request. Unlike `fetch`, it can set Host and Origin. */
export function start(url, line, headers = {}) {
  const [method, path] = line.split(' ');
  const outgoing = request(url, { method, path, headers, agent: false });
  const answer = new Promise((resolve, reject) => outgoing.on('response', resolve).on('error', reject));
  return { outgoing, answer };
}

/** A body that is neither text nor bytes goes as JSON. */
export async function call(url, line, body, headers) {
  const { outgoing, answer } = start(url, line, { 'content-type': 'application/json', ...headers });
  outgoing.end(typeof body === 'object' && !(body instanceof Uint8Array) ? JSON.stringify(body) : body);
  const response = await answer;
  const bytes = await buffer(response);
  const json = /^application\/(problem\+)?json/.test(response.headers['content-type']) && JSON.parse(bytes.toString());
  return { status: response.statusCode, headers: response.headers, bytes, text: bytes.toString(), json };
}

/** Fails after several megabytes of rows. */
export const FAILS_MIDWAY =
  "SELECT CASE WHEN i < 250000 THEN md5(i::VARCHAR) ELSE error('too far') END AS v FROM range(1000000) t(i)";

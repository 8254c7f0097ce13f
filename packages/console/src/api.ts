// The console's calls to the server that serves it.
import { messageOf, type Position, type QueryStats, type ResultColumn, type Value } from '#core/browser';

/** A tab holds this much of a result with ease. The rest is not read. */
const MOST_ROWS = 200_000;
const MOST_CHARACTERS = 100_000_000;

export class Refusal extends Error {
  status = 0;
  position?: Position;
}

export interface Answer {
  readonly columns: readonly ResultColumn[];
  readonly rows: readonly Value[][];
  /** They come last, so a result that was cut short has none. */
  readonly stats?: QueryStats;
}

export const setToken = (token: string): void => sessionStorage.setItem('filo.token', token);

export async function send(path: string, init: RequestInit = {}): Promise<Response> {
  const token = sessionStorage.getItem('filo.token');
  const headers = { ...init.headers, ...(token && { authorization: `Bearer ${token}` }) };
  const response = await fetch(`v1/${path}`, { ...init, headers }).catch((error) => {
    throw init.signal?.aborted ? error : new Refusal('the server does not answer; is "filo serve" still running?');
  });
  if (response.ok) return response;
  const { detail, position }: { detail?: string; position?: Position } = await response.json().catch(() => ({}));
  const { status } = response;
  throw Object.assign(new Refusal(detail ?? `the server answered ${status}`), { status, position });
}

export const json = async <T>(path: string, init?: RequestInit): Promise<T> => (await send(path, init)).json();

export const datasetPath = (name: string): string => `datasets/${encodeURIComponent(name)}`;

async function* linesOf(response: Response): AsyncIterable<string> {
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = '';
  try {
    for (let part = await reader?.read(); part && !part.done; part = await reader?.read()) {
      const lines = part.value.split('\n');
      lines[0] = rest + lines[0];
      rest = lines.pop() ?? '';
      yield* lines;
    }
  } finally {
    reader?.cancel().catch(() => undefined);
  }
}

/** The server gives the columns, each batch of rows and the statistics a line each. */
async function readAnswer(response: Response): Promise<Answer> {
  let columns: ResultColumn[] | undefined;
  const rows: Value[][] = [];
  let characters = 0;
  for await (const line of linesOf(response)) {
    if (!columns) columns = JSON.parse(`${line}]}`).columns;
    else if (line.startsWith(']')) return { columns, rows, stats: JSON.parse(`{${line.slice(2)}`).stats };
    else {
      if (characters > MOST_CHARACTERS) return { columns, rows };
      characters += line.length;
      for (const row of JSON.parse(`[${line.replace(/^,/, '')}]`)) rows.push(row);
      if (rows.length > MOST_ROWS) return { columns, rows: rows.slice(0, MOST_ROWS) };
    }
  }
  throw new Error('it ended early');
}

/** The route `query` refuses a statement that writes. */
export async function runSql(
  route: 'sql' | 'query',
  request: { sql: string; database?: string; margins?: boolean },
  signal?: AbortSignal,
): Promise<Answer> {
  const response = await send(route, { method: 'POST', body: JSON.stringify(request), signal });
  return readAnswer(response).catch((error) => {
    throw new Refusal(`the query failed while its result was being read: ${messageOf(error)}`);
  });
}

import type { ParsedOptions } from '#core';
import { invalid, onlyReads, PARSED, parameterFromJson, parseScript, validated, withoutFormulas } from '#core';
import { keyOf, refuseKey } from '../idempotency-key.ts';
import { readJson, sqlRequestSchema } from '../requests.ts';
import { acceptedFormat, resultResponse } from '../results.ts';
import type { Route } from './route.ts';

export function sqlRoute(id: 'sql' | 'query', summary: string): Route {
  return {
    method: 'post',
    path: `/v1/${id}`,
    id,
    summary,
    body: 'SqlRequest',
    answer: 'Result',
    async handle({ db, request, failMidway }) {
      const format = acceptedFormat(request);
      const body = validated(sqlRequestSchema, await readJson(request), 'request');
      const { sql, params: json = [], escapeFormulas, ...given } = body;
      const { signal } = request;
      const params = json.map((value, index) => parameterFromJson(value, `parameter $${index + 1}`));
      const statements = id === 'sql' && keyOf(request) !== undefined ? parseScript(sql) : undefined;
      if (statements && !statements.every(onlyReads)) refuseKey(request);
      if (escapeFormulas && format !== 'csv') throw invalid('escapeFormulas needs "Accept: text/csv"');
      const options: ParsedOptions = { ...given, params, readOnly: id === 'query', signal, [PARSED]: statements };
      const result = await db.stream(sql, options);
      return resultResponse(escapeFormulas ? withoutFormulas(result) : result, format, signal, failMidway);
    },
  };
}

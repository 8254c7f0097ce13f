// DuckDB drops the offset of text that it casts to TIMESTAMP. Filo applies it, by giving the instant in UTC.
import { DuckDBTypeId } from '@duckdb/node-api';
import { literal } from '../duckdb/sql-text.ts';
import { formatInstant, parseInstant } from '../model/scalar.ts';
import type { Parameter } from '../sql/parameters.ts';
import type { Select } from '../sql/select.ts';
import type { Edit } from '../sql/tokens.ts';
import { type CastType, constantText, type Expression } from '../sql/tree.ts';
import type { Session } from './session.ts';

const HAS_OFFSET = /^\s*\d{4}-\d\d-\d\d[T ][\d:.]+ ?[+-]\d\d(:?\d\d)?\s*$/;
/** Their overloads leave the type of a text argument open, but it is an instant in all of them. */
const TIME_FUNCTION = /^(date_?(diff|sub|part|trunc|add)|age|time_bucket|epoch.*|strftime|generate_series|range)$/;

/** The value with its offsets applied, if it has any. */
function inUtc(value: Parameter | undefined): Parameter | undefined {
  if (Array.isArray(value)) return value.some(inUtc) ? value.map((item) => inUtc(item) ?? item) : undefined;
  const micros = typeof value === 'string' && HAS_OFFSET.test(value) ? parseInstant(value.trim()) : undefined;
  return micros === undefined ? undefined : formatInstant(micros);
}

function utcOf(expression: Expression, parameters: readonly Parameter[]): Parameter | undefined {
  if (expression.class === 'PARAMETER') return inUtc(parameters[Number(expression.identifier) - 1]);
  return expression.value?.type.id === 'VARCHAR' ? inUtc(constantText(expression)) : undefined;
}

/** TIMESTAMPTZ applies an offset by itself. */
const dropsOffset = (type: CastType | undefined): boolean =>
  type !== undefined && (/^TIMESTAMP(_\w+)?$/.test(type.id) || dropsOffset(type.type_info?.child_type));

const itemsOf = (node: Expression): Expression[] =>
  node.function_name === 'list_value' || node.type === 'ARRAY_CONSTRUCTOR'
    ? (node.children ?? []).flatMap(itemsOf)
    : [node];

/** The expressions whose type their place in the tree tells, each with whether it is a timestamp. */
function* typedByPlace({ expressions, scopes }: Select): Iterable<[Expression, boolean]> {
  for (const { cast_type: cast, child, children = [], function_name: name = '' } of expressions) {
    if (cast && child) for (const item of itemsOf(child)) yield [item, dropsOffset(cast)];
    else if (TIME_FUNCTION.test(name)) for (const argument of children) yield [argument, true];
  }
  for (const { values = [] } of scopes.places.keys()) {
    for (const column of values[0]?.keys() ?? []) {
      const cells = values.flatMap((row) => row[column] ?? []);
      if (cells.some((cell) => dropsOffset(cell.cast_type))) for (const cell of cells) yield [cell, true];
    }
  }
}

/** Asks DuckDB which of the texts it would read as timestamps, by preparing the query with parameters in their place. */
async function probe(
  session: Session,
  select: Select,
  texts: readonly Expression[],
  assemble: (edits: Edit[]) => string,
) {
  let last = session.parameters.length;
  const numbers = texts.map((text) => (text.class === 'PARAMETER' ? Number(text.identifier) : ++last));
  const edits = texts.flatMap((text, index) =>
    text.class === 'PARAMETER'
      ? []
      : select.tokensAt(text, 1).map((token) => ({ ...token, text: `$${numbers[index]}` })),
  );
  const prepared = await session.connection.prepare(assemble(edits)).catch(() => undefined);
  const types = numbers.map((number) =>
    prepared && number <= prepared.parameterCount ? prepared.parameterTypeId(number) : DuckDBTypeId.INVALID,
  );
  prepared?.destroySync();
  return types;
}

/**
 * Puts such instants among the session's parameters in UTC, and returns the edits that do so for literals.
 * `assemble` gives the query over empty tables.
 */
export async function applyOffsets(
  session: Session,
  select: Select,
  assemble: (edits: Edit[]) => string,
): Promise<Edit[]> {
  const candidates = new Set(select.expressions.filter((expression) => utcOf(expression, session.parameters)));
  if (candidates.size === 0) return [];
  const instants: Expression[] = [];
  for (const [text, isTime] of typedByPlace(select)) if (candidates.delete(text) && isTime) instants.push(text);
  const open = [...candidates];
  const types = open.length > 0 ? await probe(session, select, open, assemble) : [];
  for (const [index, text] of open.entries()) {
    // Binding stops at the first parameter whose type stays open, which hides the rest.
    const type =
      types[index] === DuckDBTypeId.INVALID && open.length > 1
        ? (await probe(session, select, [text], assemble))[0]
        : types[index];
    if (type === DuckDBTypeId.TIMESTAMP) instants.push(text);
  }
  const edits = instants.flatMap((text) =>
    text.class === 'PARAMETER'
      ? []
      : select
          .tokensAt(text, 2)
          .filter(({ kind }) => kind === 'string')
          .slice(0, 1)
          .map((token) => ({ ...token, text: literal(String(utcOf(text, []))) })),
  );
  const changed = new Set(instants.map(({ identifier }) => Number(identifier) - 1));
  session.parameters = session.parameters.map((value, index) => (changed.has(index) ? (inUtc(value) ?? value) : value));
  return edits;
}

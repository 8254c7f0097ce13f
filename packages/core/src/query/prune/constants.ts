// The values that a predicate compares with. Common literals are read here; any other expression is put to DuckDB.
import { scalarFromText, scalarSql } from '../../duckdb/key-sql.ts';
import { literal, typedLiteral } from '../../duckdb/sql-text.ts';
import { parseScalar, type Scalar } from '../../schema/scalar.ts';
import { type ColumnType, kindOf, sqlType, typeForSql } from '../../schema/types.ts';
import type { IsColumn } from '../../sql/conditions.ts';
import type { Parameter } from '../../sql/parameters.ts';
import { decimalText, renderExpressions } from '../../sql/render.ts';
import { constantText, type Expression } from '../../sql/tree.ts';
import type { Session } from '../session.ts';

/** A constant as a value of the column it is compared with. */
export interface Constant {
  readonly value: Scalar | null;
  /** False if `value` is only a neighbour, as 2 is for 1.5 and an int. */
  readonly exact: boolean;
  /**
   * DuckDB compares a list in one common type, so a list is used only if its constants are of one family. Text takes
   * the type of the others, so it is of one family with the column's own type alone.
   */
  readonly family: string;
}

type Candidates = readonly (Scalar | null)[];

interface Lookup {
  readonly expression: Expression;
  readonly type: ColumnType;
  /** If given, the expression is a test of a column, to be tried on these values. */
  readonly candidates?: Candidates;
}

const PLAIN_INSTANT = /^\d{4}-\d\d-\d\d([T ]\d\d:\d\d:\d\d(\.\d{1,6})?Z?)?$/;
const COLUMN = '#value';
/** Each takes DuckDB a third of a millisecond. Those past this many prune nothing. */
const MOST_LOOKUPS = 64;

/** Reads the common literals, which saves asking DuckDB. */
function plainConstant(given: Parameter | undefined, type: ColumnType): Constant | undefined {
  const isInteger = typeof given === 'bigint' || Number.isSafeInteger(given);
  const isPlainText =
    typeof given === 'string' && (type === 'string' || (/^(timestamp|date)$/.test(type) && PLAIN_INSTANT.test(given)));
  const value = isPlainText || (isInteger && /^(int|long)$/.test(type)) ? parseScalar(type, String(given)) : undefined;
  return value === undefined ? undefined : { value, exact: true, family: isInteger ? 'exact number' : 'text' };
}

/** The same for numbers beside a double or a decimal. Up to 15 digits, DuckDB makes the nearest double of a decimal. */
function plainNumber(expression: Expression, given: Parameter | undefined, type: ColumnType): Constant | undefined {
  const { id, type_info: info } = expression.value?.type ?? {};
  const isExact =
    (id === 'DECIMAL' && (info?.width ?? 38) <= 15) ||
    Number.isSafeInteger(typeof given === 'bigint' ? Number(given) : given);
  const isDouble = id === 'DOUBLE' || (typeof given === 'number' && !isExact);
  const text = id === 'DECIMAL' ? decimalText(expression) : String(given ?? constantText(expression));
  const takes = type === 'double' ? isExact || isDouble : kindOf(type) === 'decimal' && isExact;
  const value = takes ? parseScalar(type, text) : undefined;
  const family = type === 'double' ? 'double' : 'exact number';
  return value === undefined ? undefined : { value, exact: true, family };
}

function literalOf(expression: Expression, type: ColumnType, parameters: readonly Parameter[]): Parameter | undefined {
  if (expression.class === 'PARAMETER') return parameters[Number(expression.identifier) - 1];
  if (expression.child && expression.cast_type?.id === sqlType(type))
    return literalOf(expression.child, type, parameters);
  const text = expression.class === 'CONSTANT' ? constantText(expression) : undefined;
  const id = expression.value?.type.id;
  if (text === undefined || id === 'VARCHAR') return text;
  return id === 'INTEGER' || id === 'BIGINT' ? BigInt(text) : undefined;
}

/** The family of a DuckDB type, if comparing with it keeps the column's values apart. */
function familyOf(duckType: string, column: ColumnType, value: Scalar | null): string | undefined {
  if (duckType === 'VARCHAR') return 'text';
  const kind = kindOf(column);
  const source = kindOf(typeForSql(duckType) ?? 'string');
  const isNumber = (each: string): boolean => /^(int|long|decimal|double)$/.test(each);
  if (duckType === 'FLOAT') return kind === 'double' ? 'double' : undefined;
  if (source === 'double')
    return kind === 'double' || (/^(int|long)$/.test(kind) && typeof value !== 'string') ? 'double' : undefined;
  if (isNumber(source) && isNumber(kind)) return kind === 'double' ? 'double' : 'exact number';
  // The coarser timestamp types are left out: DuckDB may cast the column to them.
  const isTime = /^(DATE|TIMESTAMP|TIMESTAMP WITH TIME ZONE)$/.test(duckType) && /^(date|timestamp)$/.test(kind);
  if (duckType === sqlType(column)) return 'text';
  return isTime ? (kind === 'timestamp' ? 'text' : 'instant') : undefined;
}

/**
 * Works out what pruning needs to know of a query's expressions. What it cannot tell at once it notes,
 * and `settle` then asks DuckDB, so that the answers follow the same rules as the query itself.
 */
export class Constants {
  private readonly pending: Lookup[] = [];
  private readonly answers = new Map<Expression, Map<unknown, Constant | boolean[] | undefined>>();

  constructor(
    private readonly session: Session,
    private readonly isColumn: IsColumn,
  ) {}

  get unsettled(): boolean {
    return this.pending.length > 0;
  }

  constant(expression: Expression, type: ColumnType): Constant | undefined {
    const given = literalOf(expression, type, this.session.parameters);
    if (given === null || expression.value?.is_null) return { value: null, exact: true, family: 'null' };
    return (
      plainConstant(given, type) ??
      plainNumber(expression, given, type) ??
      (this.ask({ expression, type }) as Constant | undefined)
    );
  }

  /** What a test of one column gives for each of these values. */
  outcomes(expression: Expression, type: ColumnType, candidates: Candidates): (boolean | null)[] | undefined {
    return this.ask({ expression, type, candidates }) as boolean[] | undefined;
  }

  async settle(): Promise<void> {
    const lookups = this.pending.splice(0).slice(0, MOST_LOOKUPS);
    const texts = await renderExpressions(
      this.session.duckdb,
      lookups.map(({ expression }) => expression),
      (node) => (this.isColumn(node) ? { ...node, column_names: [COLUMN] } : node),
    );
    const selects = lookups.map(({ type, candidates }, index) => {
      const text = `(${texts[index]})`;
      if (!candidates) {
        const cast = `TRY_CAST(${text} AS ${sqlType(type)})`;
        const facts = [`typeof(${text})`, scalarSql(type, cast), `${text} IS NULL`, `${cast} IN (${text})`];
        return `to_json([${facts.map((fact) => `CAST(${fact} AS VARCHAR)`).join(', ')}])`;
      }
      const valueSql = (value: Scalar) => (type === 'string' ? literal(String(value)) : typedLiteral(type, value));
      const values = candidates.map((value) => (value === null ? `CAST(NULL AS ${sqlType(type)})` : valueSql(value)));
      return `(SELECT to_json(list(CAST(${text} AS BOOLEAN) ORDER BY "#place")) FROM unnest([${values.join(', ')}]) WITH ORDINALITY AS t("${COLUMN}", "#place"))`;
    });
    const [row = []] = await (await this.session.evaluate(`SELECT ${selects.join(', ')}`)).getRows();
    for (const [index, { expression, type, candidates }] of lookups.entries()) {
      const json = JSON.parse(String(row[index]));
      this.answers.get(expression)?.set(candidates ?? type, candidates ? json : this.read(json, type));
    }
  }

  private read(
    [duckType, text, isNull, isEqual]: [string, string | null, string, string | null],
    type: ColumnType,
  ): Constant | undefined {
    if (isNull === 'true') return { value: null, exact: true, family: 'null' };
    const value = text === null ? null : scalarFromText(type, text);
    const family = familyOf(duckType, type, value);
    if (value === null || !family) return undefined;
    return { value, family, exact: duckType === 'VARCHAR' || isEqual === 'true' };
  }

  private ask(lookup: Lookup): Constant | boolean[] | undefined {
    const known = this.answers.get(lookup.expression) ?? new Map();
    this.answers.set(lookup.expression, known);
    const key = lookup.candidates ?? lookup.type;
    if (!known.has(key)) {
      known.set(key, undefined);
      this.pending.push(lookup);
    }
    return known.get(key);
  }
}

// Tells from the syntax alone whether an expression may be text or a time. Whatever is not understood may be both.
import { addTo } from '../../../common/collections.ts';
import type { Column } from '../../../schema/definition.ts';
import { calledName, isKnownNode } from '../../../sql/known.ts';
import { AGGREGATES, CLOCKS, FIXED_FUNCTIONS, ROW_FUNCTIONS } from '../../../sql/known-functions.ts';
import type { Parameter } from '../../../sql/parameters.ts';
import type { Select } from '../../../sql/select.ts';
import { type CastType, type Expression, operandsIn, selectItems, sqlFold, stringOf } from '../../../sql/tree.ts';
import { holdsType, TEXT_IDS, TIMESTAMP_IDS } from './types.ts';
import { isZoned } from './zoned-text.ts';

/** Bits for what a value may be. A literal or parameter with no zone is `PLAIN_TEXT`, and any other text is `TEXT`. */
export const [TEXT, TIME, JSON_TEXT, PLAIN_TEXT] = [1, 2, 4, 16];
const DAY = 8;
const ANYTHING = TEXT | TIME | JSON_TEXT | DAY;

const OF_COLUMN: Record<string, number | undefined> = { string: TEXT, timestamp: TIME, date: DAY };

const isUnbound = (type: CastType): boolean => holdsType(type, /^(VARIANT|UNBOUND|USER)$/);

const kindsOfType = (type: CastType): number =>
  (holdsType(type, TEXT_IDS) ? TEXT : 0) |
  (holdsType(type, TIMESTAMP_IDS) ? TIME : 0) |
  (holdsType(type, /^DATE$/) ? DAY : 0);

function kindsOfValue(value: Parameter | undefined): number {
  if (Array.isArray(value)) return value.reduce((kinds, item) => kinds | kindsOfValue(item), 0);
  if (typeof value === 'string') return isZoned(value) ? TEXT : PLAIN_TEXT;
  return value instanceof Date ? TIME : 0;
}

function mayMakeTime(node: Expression): boolean {
  if (node.column_names) return CLOCKS.has(sqlFold(node.column_names.join()));
  if (node.cast_type) return isUnbound(node.cast_type) || holdsType(node.cast_type, TIMESTAMP_IDS);
  return ROW_FUNCTIONS.get(calledName(node) ?? '') === 'time' || !isKnownNode(node);
}

/** The operands that share an expression's type, which a CASE's conditions do not. */
export function valuesIn(node: Expression): Expression[] {
  const conditions = node.case_checks?.map(({ when_expr: when }) => when);
  return conditions ? operandsIn(node).filter((operand) => !conditions.includes(operand)) : operandsIn(node);
}

export class Kinds {
  /** Whether a timestamp occurs in the query at all. */
  readonly hasTimes: boolean;
  readonly hasTimestampColumns: boolean;
  /** Whether any name may stand for any column, as after a list of names or a UNION. */
  readonly renames: boolean;
  /** What is taken for a value that is not understood. */
  readonly unknown: number;
  private readonly columns = new Map<string, number>();
  private readonly aliased = new Map<string, Expression[]>();
  private readonly known = new Map<Expression, number>();

  /** With `onlySure`, what is not understood counts for nothing. */
  constructor(
    select: Select,
    columns: readonly Column[],
    private readonly parameters: readonly Parameter[],
    onlySure = false,
  ) {
    for (const { name, type } of columns)
      this.columns.set(sqlFold(name), (this.columns.get(sqlFold(name)) ?? 0) | (OF_COLUMN[type] ?? 0));
    for (const node of select.expressions) if (node.alias) addTo(this.aliased, sqlFold(node.alias), node);
    this.hasTimestampColumns = columns.some(({ type }) => type === 'timestamp');
    this.hasTimes =
      this.hasTimestampColumns || (kindsOfValue(parameters) & TIME) !== 0 || select.expressions.some(mayMakeTime);
    this.renames = select.scopes.renames && !onlySure;
    this.unknown = onlySure ? 0 : ANYTHING;
  }

  get names(): string[] {
    return [...this.columns.keys(), ...this.aliased.keys()];
  }

  mayBeText = (node: Expression): boolean => (this.of(node) & (TEXT | JSON_TEXT)) !== 0;

  mayBeTime = (node: Expression): boolean => (this.of(node) & TIME) !== 0;

  isPlainText = (node: Expression): boolean => (this.of(node) & (TEXT | PLAIN_TEXT)) === PLAIN_TEXT;

  isTimestampColumn = ({ column_names: path = [] }: Expression): boolean =>
    !this.renames &&
    path.length <= 2 &&
    this.columns.get(sqlFold(path.at(-1) ?? '')) === TIME &&
    !path.some((name) => this.aliased.has(sqlFold(name)));

  of(node: Expression): number {
    if (node.class === 'CONSTANT') return kindsOfValue(stringOf(node));
    const known = this.known.get(node);
    if (known !== undefined) return known;
    // An alias may use its own name, for a column further in.
    this.known.set(node, this.unknown);
    const kinds = this.infer(node);
    this.known.set(node, kinds);
    return kinds;
  }

  ofAll(nodes: readonly Expression[]): number {
    return nodes.reduce((kinds, node) => kinds | this.of(node), 0);
  }

  ofName(name: string): number {
    const [own, items] = [this.columns.get(name), this.aliased.get(name)];
    if (own === undefined && !items) return CLOCKS.has(name) && !this.renames ? TIME : this.unknown;
    return this.renames ? this.unknown : (own ?? 0) | this.ofAll(items ?? []);
  }

  /** `a.b` is a table's column, or a field of a struct, which no dataset has. */
  private ofPath([first = '', second, ...more]: readonly string[]): number {
    if (second === undefined) return this.ofName(first);
    return more.length > 0 || this.aliased.has(first) ? this.unknown : this.ofName(second);
  }

  private infer(node: Expression): number {
    if (node.class === 'PARAMETER') return kindsOfValue(this.parameters[Number(node.identifier) - 1]);
    if (node.column_names) return this.ofPath(node.column_names.map(sqlFold));
    if (node.cast_type) return isUnbound(node.cast_type) ? this.unknown : kindsOfType(node.cast_type);
    if (CLOCKS.has(calledName(node) ?? '')) return TIME;
    if (!isKnownNode(node) || /^(STAR|POSITIONAL_REFERENCE)$/.test(node.class)) return this.unknown;
    if (node.subquery) return node.child ? 0 : this.ofAll(selectItems(node.subquery));
    if (/^(COMPARISON|BETWEEN|CONJUNCTION)$/.test(node.class)) return 0;
    const operands = this.ofAll(valuesIn(node));
    return node.function_name === undefined ? operands : this.ofCall(node, operands);
  }

  private ofCall(node: Expression, operands: number): number {
    const name = calledName(node) ?? '';
    if (name === '+' || name === '-') return operands & (TIME | DAY) ? TIME : 0;
    // It also joins lists.
    if (name === '||') return TEXT | operands;
    // Of a timestamp, it gives a number.
    if (name === 'epoch_ms' && operands === TIME && node.children?.[0]?.column_names) return 0;
    const yields = ROW_FUNCTIONS.get(name) ?? FIXED_FUNCTIONS.get(name) ?? AGGREGATES.get(name);
    return yields ? { other: 0, time: TIME, text: TEXT, arguments: operands }[yields] : this.unknown;
  }
}

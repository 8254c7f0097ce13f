// Proves from the syntax alone that a query turns no text with an offset into a timestamp. Most queries pass, and
// DuckDB's binder is asked only about the others. Whatever is not understood here may be text and may be a time.
import { addTo } from '../../add-to.ts';
import type { Column } from '../../model/definition.ts';
import { calledName, isKnownNode } from '../../sql/known.ts';
import { AGGREGATES, CLOCKS, FIXED_FUNCTIONS, ROW_FUNCTIONS } from '../../sql/known-functions.ts';
import type { Parameter } from '../../sql/parameters.ts';
import type { Select } from '../../sql/select.ts';
import { type CastType, type Expression, operandsIn, selectsIn, sqlFold, stringOf } from '../../sql/tree.ts';
import { isZoned } from './zoned-text.ts';

/** Bits for what a value may be. A literal or parameter with no zone is `PLAIN_TEXT`, and any other text `TEXT`. */
const [TEXT, TIME, JSON_TEXT, DAY, PLAIN_TEXT] = [1, 2, 4, 8, 16];
const ANYTHING = TEXT | TIME | JSON_TEXT | DAY;

export const innerTypes = ({ type_info: info }: CastType): CastType[] =>
  info?.child_type ? [info.child_type] : (info?.child_types ?? []).map(({ second }) => second);

/** Whether the type, or one nested in it, has an id of this pattern. */
export const holdsType = (type: CastType | undefined, ids: RegExp): boolean =>
  type !== undefined && (ids.test(type.id) || innerTypes(type).some((inner) => holdsType(inner, ids)));

export const TIMESTAMP_IDS = /^TIMESTAMP/;
/** The parser leaves JSON, and any type that it does not know, unbound. */
export const TEXT_IDS = /^(VARCHAR|ENUM|VARIANT|UNBOUND|USER)$/;

const kindsOfType = (type: CastType): number =>
  holdsType(type, /^(VARIANT|UNBOUND|USER)$/)
    ? ANYTHING
    : (holdsType(type, TEXT_IDS) ? TEXT : 0) |
      (holdsType(type, TIMESTAMP_IDS) ? TIME : 0) |
      (holdsType(type, /^DATE$/) ? DAY : 0);

const kindsOfValue = (value: Parameter | undefined): number => {
  if (Array.isArray(value)) return value.reduce((kinds, item) => kinds | kindsOfValue(item), 0);
  return value instanceof Date ? TIME : isZoned(value) ? TEXT : typeof value === 'string' ? PLAIN_TEXT : 0;
};

function mayMakeTime(node: Expression): boolean {
  const name = calledName(node) ?? sqlFold(node.column_names?.join() ?? '');
  const isTimeCall = node.function_name !== undefined && ROW_FUNCTIONS.get(name) === 'time';
  return (
    isTimeCall ||
    CLOCKS.has(name) ||
    !isKnownNode(node) ||
    (node.cast_type !== undefined && (kindsOfType(node.cast_type) & TIME) !== 0)
  );
}

export class Suspects {
  private readonly select: Select;
  private readonly parameters: readonly Parameter[];
  private readonly columns = new Map<string, number>();
  private readonly aliased = new Map<string, Expression[]>();
  private readonly known = new Map<Expression, number>();
  /** A list of names, or a UNION, may give any name to any column. */
  private readonly renames: boolean;
  /** What is taken for a value that is not understood. */
  private readonly unknown: number;

  /** With `onlySure`, what is not understood counts for nothing. */
  constructor(select: Select, columns: readonly Column[], parameters: readonly Parameter[], onlySure = false) {
    this.select = select;
    this.parameters = parameters;
    for (const { name, type } of columns) {
      const kinds = type === 'string' ? TEXT : type === 'timestamp' ? TIME : type === 'date' ? DAY : 0;
      this.columns.set(sqlFold(name), (this.columns.get(sqlFold(name)) ?? 0) | kinds);
    }
    for (const node of select.expressions) if (node.alias) addTo(this.aliased, sqlFold(node.alias), node);
    this.renames = select.scopes.renames && !onlySure;
    const hasTimes =
      columns.some(({ type }) => type === 'timestamp') ||
      kindsOfValue(parameters) & TIME ||
      select.expressions.some(mayMakeTime);
    this.unknown = onlySure ? 0 : hasTimes ? ANYTHING : ANYTHING & ~TIME;
  }

  mayBeText = (node: Expression): boolean => (this.kindsOf(node) & (TEXT | JSON_TEXT)) !== 0;

  isPlainText = (node: Expression): boolean => (this.kindsOf(node) & (TEXT | PLAIN_TEXT)) === PLAIN_TEXT;

  isTimestampColumn = ({ column_names: path = [] }: Expression): boolean =>
    !this.renames &&
    path.length <= 2 &&
    this.columns.get(sqlFold(path.at(-1) ?? '')) === TIME &&
    !path.some((name) => this.aliased.has(sqlFold(name)));

  mayBeTime = (node: Expression): boolean => (this.kindsOf(node) & TIME) !== 0;

  /** Whether DuckDB may cast text to a timestamp anywhere in the query. */
  any(): boolean {
    const castsText = ({ cast_type: type, child }: Expression): boolean =>
      holdsType(type, TIMESTAMP_IDS) && this.mayBeText(child as Expression);
    return this.select.expressions.some(castsText) || this.anyUnwritten();
  }

  /** The same, but for the casts that the query spells out. */
  anyUnwritten(): boolean {
    const { expressions, scopes } = this.select;
    const isMixed = (kinds: number): boolean => (kinds & TIME) !== 0 && (kinds & (TEXT | JSON_TEXT)) !== 0;
    if (this.unknown === (ANYTHING & ~TIME)) return false;
    if (expressions.some((node) => this.isSuspect(node))) return true;
    // Columns of a USING, a VALUES list or a recursive CTE are cast with no expression to show it.
    const merges = [...scopes.places.keys()].some(
      (table) =>
        (table.ref_type === 'NATURAL' &&
          (this.renames ||
            [...this.columns.keys(), ...this.aliased.keys()].some((name) => isMixed(this.kindsOfName(name))))) ||
        table.using_columns?.some((name) => isMixed(this.kindsOfName(sqlFold(name)))),
    );
    if (merges || !this.renames) return merges;
    const cells = [...scopes.places.keys()].flatMap(({ values = [] }) => values.flat());
    const items = scopes.recurses ? selectsIn(this.select.root).flatMap(({ select_list: list = [] }) => list) : [];
    return isMixed(this.kindsOfAll([...cells, ...items]));
  }

  private isSuspect(node: Expression): boolean {
    if (/^(CONSTANT|COLUMN_REF|PARAMETER|CAST)$/.test(node.class)) return false;
    if (!isKnownNode(node) && !CLOCKS.has(calledName(node) ?? '')) return this.unknown !== 0;
    const operands = node.class === 'CASE' ? branchesOf(node) : operandsIn(node);
    const kinds = operands.map((operand) => this.kindsOf(operand));
    if (kinds.some((each) => each & JSON_TEXT)) return true;
    // A function that takes a time reads a literal as one, with no other time beside it.
    const isGiven = (operand: Expression): boolean => operand.class === 'CONSTANT' || operand.class === 'PARAMETER';
    if (node.function_name !== undefined || node.subquery) {
      if (operands.some((operand, index) => isGiven(operand) && (kinds[index] ?? 0) & TEXT)) return true;
      // Of the functions, only those that compare or choose cast a column's text.
      if (!/^(nullif|lag|lead)$/.test(calledName(node) ?? '')) return false;
    }
    const times = kinds.filter((each) => each & TIME).length;
    return kinds.some((each) => each & TEXT && times > (each & TIME ? 1 : 0));
  }

  private kindsOfAll(nodes: readonly Expression[]): number {
    return nodes.reduce((kinds, node) => kinds | this.kindsOf(node), 0);
  }

  private kindsOfName(name: string): number {
    const [own, items] = [this.columns.get(name), this.aliased.get(name)];
    if (this.renames || (own === undefined && !items))
      return CLOCKS.has(name) && own === undefined && !items ? TIME : this.unknown;
    return (own ?? 0) | this.kindsOfAll(items ?? []);
  }

  private kindsOf(node: Expression): number {
    if (node.class === 'CONSTANT') return kindsOfValue(stringOf(node));
    const known = this.known.get(node);
    if (known !== undefined) return known;
    // An alias may use its own name, for a column further in.
    this.known.set(node, this.unknown);
    const kinds = this.infer(node);
    this.known.set(node, kinds);
    return kinds;
  }

  private infer(node: Expression): number {
    if (node.class === 'PARAMETER') return kindsOfValue(this.parameters[Number(node.identifier) - 1]);
    if (node.column_names) return this.kindsOfPath(node.column_names.map(sqlFold));
    if (node.cast_type) return kindsOfType(node.cast_type) === ANYTHING ? this.unknown : kindsOfType(node.cast_type);
    const name = calledName(node) ?? '';
    if (CLOCKS.has(name)) return TIME;
    if (!isKnownNode(node) || /^(STAR|POSITIONAL_REFERENCE)$/.test(node.class)) return this.unknown;
    if (node.subquery)
      return node.child ? 0 : this.kindsOfAll(selectsIn(node.subquery).flatMap(({ select_list: list = [] }) => list));
    if (/^(COMPARISON|BETWEEN|CONJUNCTION)$/.test(node.class)) return 0;
    const operands = this.kindsOfAll(node.class === 'CASE' ? branchesOf(node) : operandsIn(node));
    if (node.function_name === undefined) return operands;
    const yields = ROW_FUNCTIONS.get(name) ?? FIXED_FUNCTIONS.get(name) ?? AGGREGATES.get(name);
    if (yields === undefined) return this.unknown;
    if (name === '+' || name === '-') return operands & (TIME | DAY) ? TIME : 0;
    // Of a timestamp, it gives a number.
    if (name === 'epoch_ms' && operands === TIME && operandsIn(node)[0]?.column_names) return 0;
    // `||` also joins lists.
    return { other: 0, time: TIME, text: TEXT | (name === '||' ? operands : 0), arguments: operands }[yields];
  }

  /** `a.b` is a table's column, or a field of a struct, which no dataset has. */
  private kindsOfPath([first = '', second, ...more]: readonly string[]): number {
    if (second === undefined) return this.kindsOfName(first);
    return more.length > 0 || this.aliased.has(first) ? this.unknown : this.kindsOfName(second);
  }
}

function branchesOf(node: Expression): Expression[] {
  const conditions = new Set((node.case_checks ?? []).map(({ when_expr: when }) => when));
  return operandsIn(node).filter((operand) => !conditions.has(operand));
}

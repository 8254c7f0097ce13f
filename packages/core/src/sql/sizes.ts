// DuckDB's memory limit does not cover the making of one value. So a size that a query spells out is checked first.
import { tooLarge } from '../common/errors.ts';
import { calledName } from './known.ts';
import type { Parameter } from './parameters.ts';
import { decimalText } from './render.ts';
import { constantText, type Expression, stringOf } from './tree.ts';

const ARITHMETIC: Record<string, ((a: number, b: number) => number) | undefined> = {
  '+': (a, b) => a + b,
  '*': (a, b) => a * b,
  '^': (a, b) => a ** b,
  '**': (a, b) => a ** b,
  '<<': (a, b) => a * 2 ** b,
};

/** NaN for what cannot be told without running the query. */
function numberOf(node: Expression | undefined, parameters: readonly Parameter[]): number {
  if (node?.class === 'PARAMETER') return Number(parameters[Number(node.identifier) - 1]);
  if (node?.class === 'CAST') return numberOf(node.child, parameters);
  if (node?.value) return Number(node.value.type.id === 'DECIMAL' ? decimalText(node) : constantText(node));
  const [a = Number.NaN, b = Number.NaN] = (node?.children ?? []).map((child) => numberOf(child, parameters));
  return ARITHMETIC[node?.function_name ?? '']?.(a, b) ?? Number.NaN;
}

/** The least that a value takes; 0 if nothing is known. */
function leastBytes(node: Expression | undefined, parameters: readonly Parameter[]): number {
  if (!node) return 0;
  const text = node.class === 'PARAMETER' ? parameters[Number(node.identifier) - 1] : stringOf(node);
  if (typeof text === 'string') return text.length;
  const [first, second, third] = node.children ?? [];
  const number = (operand: Expression | undefined): number => numberOf(operand, parameters);
  switch (calledName(node)) {
    case 'repeat':
      // A text that is not spelt out counts as one byte.
      return (leastBytes(first, parameters) || (first?.class === 'CONSTANT' ? 0 : 1)) * number(second) || 0;
    case 'lpad':
    case 'rpad':
    case 'list_resize':
    case 'array_resize':
      return number(second) || 0;
    case 'range':
    case 'generate_series':
      return 8 * (second ? (number(second) - number(first)) / (third ? number(third) : 1) : number(first)) || 0;
    default:
      return 0;
  }
}

/** `tableCalls` give rows, which stream. */
export function refuseHugeValues(
  expressions: readonly Expression[],
  tableCalls: readonly (Expression | undefined)[],
  parameters: readonly Parameter[],
  memoryBytes: number,
): void {
  for (const node of expressions) {
    if (node.class !== 'FUNCTION' || leastBytes(node, parameters) <= memoryBytes || tableCalls.includes(node)) continue;
    const fault = `${node.function_name} would make a value larger than the setting memoryBytes allows`;
    throw tooLarge(fault, 'out_of_memory');
  }
}

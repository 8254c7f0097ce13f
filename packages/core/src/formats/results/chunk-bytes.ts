import { constants } from 'node:buffer';
import { type DuckDBDataChunk, type DuckDBType, DuckDBTypeId, LIST, STRUCT } from '@duckdb/node-api';
import bindings, { type Vector } from '@duckdb/node-bindings';
import { tooLarge } from '../../common/errors.ts';

/** DuckDB's widest cell, which is also what a string takes apart from its text. */
const CELL_BYTES = 16;

function textBytes(vector: Vector, count: number): number {
  const cells = bindings.vector_get_data(vector, count * CELL_BYTES);
  const view = new DataView(cells.buffer, cells.byteOffset, cells.byteLength);
  const validity = bindings.vector_get_validity(vector, Math.ceil(count / 64) * 8);
  let bytes = 0;
  for (let row = 0; row < count; row++) {
    if (validity && !((validity[row >> 3] as number) & (1 << (row & 7)))) continue;
    const length = view.getUint32(row * CELL_BYTES, true);
    // Decoding a longer one would end the process.
    if (length > constants.MAX_STRING_LENGTH)
      throw tooLarge(`a value of the result is larger than ${constants.MAX_STRING_LENGTH} bytes`);
    bytes += length;
  }
  return bytes;
}

function innerBytes(vector: Vector, type: DuckDBType, count: number): number {
  switch (type.typeId) {
    case DuckDBTypeId.VARCHAR:
    case DuckDBTypeId.BLOB:
      return count > 0 ? textBytes(vector, count) : 0;
    case DuckDBTypeId.LIST:
      return vectorBytes(bindings.list_vector_get_child(vector), type.valueType, bindings.list_vector_get_size(vector));
    case DuckDBTypeId.MAP:
      return innerBytes(vector, LIST(STRUCT({ key: type.keyType, value: type.valueType })), count);
    case DuckDBTypeId.ARRAY:
      return vectorBytes(bindings.array_vector_get_child(vector), type.valueType, count * type.length);
    case DuckDBTypeId.STRUCT:
      return columnsBytes(type.entryTypes, count, (index) => bindings.struct_vector_get_child(vector, index));
    default:
      return 0;
  }
}

const vectorBytes = (vector: Vector, type: DuckDBType, count: number): number =>
  count * CELL_BYTES + innerBytes(vector, type, count);

const columnsBytes = (types: readonly DuckDBType[], count: number, vectorAt: (index: number) => Vector): number =>
  types.reduce((total, type, index) => total + vectorBytes(vectorAt(index), type, count), 0);

/** About how much memory a chunk of a result holds. It refuses a value that is too large to read. */
export function chunkBytes({ chunk, rowCount }: DuckDBDataChunk, types: readonly DuckDBType[]): number {
  return columnsBytes(types, rowCount, (column) => bindings.data_chunk_get_vector(chunk, column));
}

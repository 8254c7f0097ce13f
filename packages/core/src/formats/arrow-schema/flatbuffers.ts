import { Builder, ByteBuffer } from 'flatbuffers';

/** Readers trust the lengths in a header, so one damaged byte could have them build billions of fields. */
export class CheckedBuffer extends ByteBuffer {
  override __vector_len(offset: number): number {
    const length = super.__vector_len(offset);
    if (length < 0 || length > this.capacity()) throw new Error('a header is damaged');
    return length;
  }
}

export const padded = (length: number): number => Math.ceil(length / 8) * 8;

/** A builder that starts with a copy of another buffer, and the offset in it of that buffer's table. */
export function builderHolding(bytes: Uint8Array, tablePosition: number): { builder: Builder; table: number } {
  // Offsets are relative, so the copy works wherever it lies, if its alignment is kept.
  const copy = new Uint8Array(padded(bytes.length));
  copy.set(bytes);
  const builder = new Builder(copy.length + 64);
  builder.prep(8, 0);
  builder.createByteVector(copy);
  return { builder, table: copy.length - tablePosition };
}

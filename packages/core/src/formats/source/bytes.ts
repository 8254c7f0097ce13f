import { type FileHandle, open } from 'node:fs/promises';

/** Gives fewer bytes where the file ends. */
export async function readAt(file: FileHandle, position: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, position);
  return buffer.subarray(0, bytesRead);
}

export async function readHead(path: string, length: number): Promise<Buffer> {
  const file = await open(path);
  return readAt(file, 0, length).finally(() => file.close());
}

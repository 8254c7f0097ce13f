import { readFileSync } from 'node:fs';
import type { ConnectionOptions } from 'node:tls';
import { z } from 'zod';
import { invalid, messageOf } from './errors.ts';

// One shape for both, so that a mistyped key is named.
const secretPlace = z
  .strictObject({ file: z.string().optional(), variable: z.string().optional() })
  .refine(({ file, variable }) => !file !== !variable, 'give one of file and variable');

/** The text itself, or the file or variable that holds it. */
export const secretSchema = z.union([z.string(), secretPlace], {
  error: 'give the text itself, {"file": path} or {"variable": name}',
});

export type Secret = z.output<typeof secretSchema>;

export function revealSecret(secret: Secret): string {
  if (typeof secret === 'string') return secret;
  if (secret.variable) {
    const value = process.env[secret.variable];
    if (!value) throw invalid(`the variable ${secret.variable} should hold a secret, and is empty`);
    return value;
  }
  try {
    return readFileSync(secret.file ?? '', 'utf8').replace(/\r?\n$/, '');
  } catch (error) {
    throw invalid(`cannot read a secret: ${messageOf(error)}`);
  }
}

const pem = secretSchema.optional();

/** `true` trusts the system's authorities. The server's certificate is always checked. */
export const tlsSchema = z.union(
  [z.boolean(), z.strictObject({ ca: pem, cert: pem, key: pem, servername: z.string().optional() })],
  { error: 'give true, false, or an object with any of ca, cert, key and servername' },
);

export function tlsOptions(tls: z.output<typeof tlsSchema> | undefined): ConnectionOptions | undefined {
  if (!tls) return undefined;
  const parts = Object.entries(tls === true ? {} : tls).flatMap(([name, part]) => {
    const text = part === undefined ? undefined : revealSecret(part);
    if (name !== 'servername' && text?.includes('-----BEGIN') === false)
      throw invalid(`tls.${name} is not PEM; for a path, write {"file": path}`);
    return text === undefined ? [] : [[name, text]];
  });
  return { ...Object.fromEntries(parts), rejectUnauthorized: true };
}

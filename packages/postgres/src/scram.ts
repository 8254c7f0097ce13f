// The server's side of SCRAM-SHA-256 (RFC 5802 and 7677), without channel binding.
import { createHash, createHmac, pbkdf2Sync, randomBytes, timingSafeEqual } from 'node:crypto';
import { PgError, STATES } from './errors.ts';

export const MECHANISM = 'SCRAM-SHA-256';
const ITERATIONS = 4096;

const hmac = (key: Buffer, text: string): Buffer => createHmac('sha256', key).update(text).digest();
const sha256 = (bytes: Uint8Array): Buffer => createHash('sha256').update(bytes).digest();

export class Scram {
  private readonly salt = randomBytes(16);
  private readonly storedKey: Buffer;
  private readonly serverKey: Buffer;

  constructor(password: string) {
    const salted = pbkdf2Sync(password.normalize('NFKC'), this.salt, ITERATIONS, 32, 'sha256');
    this.storedKey = sha256(hmac(salted, 'Client Key'));
    this.serverKey = hmac(salted, 'Server Key');
  }

  /** `ask` sends the challenge and gives the client's answer. Returns the server's own proof. */
  async verify(clientFirst: string, ask: (challenge: string) => Promise<string>): Promise<string> {
    const [, header = '', bare, nonce] = /^([ny],,)(n=[^,]*,r=([^,]+).*)$/s.exec(clientFirst) ?? [];
    if (!nonce) throw new PgError(STATES.protocol, 'this is no SCRAM message');
    const bothNonces = nonce + randomBytes(18).toString('base64');
    const challenge = `r=${bothNonces},s=${this.salt.toString('base64')},i=${ITERATIONS}`;
    const [, unproven = '', proof = ''] = /^(.*),p=([^,]*)$/s.exec(await ask(challenge)) ?? [];
    const exchange = [bare, challenge, unproven].join(',');
    const given = Buffer.from(proof, 'base64');
    const clientKey = hmac(this.storedKey, exchange).map((byte, index) => byte ^ (given[index] ?? 0));
    const isThisExchange = unproven === `c=${btoa(header)},r=${bothNonces}`;
    if (!timingSafeEqual(sha256(clientKey), this.storedKey) || !isThisExchange)
      throw new PgError(STATES.badPassword, 'password authentication failed: the password is the token');
    return `v=${hmac(this.serverKey, exchange).toString('base64')}`;
  }
}

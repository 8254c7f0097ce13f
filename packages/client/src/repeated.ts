import { hasCode } from '#core';
import { backOff, systemRuntime } from '#core/spi';

const ATTEMPTS = 5;

/** Only for a call that does no harm if it is made twice. */
export async function repeated<T>(call: () => Promise<T>, firstMs = 100): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await call();
    } catch (error) {
      if (!hasCode(error, 'unavailable', 'busy') || attempt === ATTEMPTS) throw error;
      await backOff(systemRuntime, attempt, firstMs, 3000);
    }
  }
}

// What a client must agree on with the routes.

export { keyToHeader } from './idempotency-key.ts';
export { ANY_FILE, MEDIA_TYPES } from './media-types.ts';

// What a client must agree on with the routes.

export { keyToHeader } from './idempotency-key.ts';
export { ANY_FILE, INPUT_TYPES, MEDIA_TYPES } from './media-types.ts';

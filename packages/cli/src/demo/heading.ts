export const heading = (text: string): void => console.log(`\n== ${text}\n`);

/** Skips a test whose tool is missing, with the reason. Under CI it fails instead. */
export function requires(context, available, what) {
  if (available) return;
  if (process.env.CI) throw new Error(`This test needs ${what}, which CI must provide.`);
  context.skip(`needs ${what}`);
}

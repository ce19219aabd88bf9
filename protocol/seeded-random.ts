/** FNV-1a, for turning names into seeds. */
function hashText(text: string): number {
  let hash = 0x811c9dc5;
  for (let index = 0; index < text.length; index++) hash = Math.imul(hash ^ text.charCodeAt(index), 0x01000193);
  return hash >>> 0;
}

/**
 * A repeatable stream of numbers in [0, 1), by the SFC32 generator. Streams with different names are independent,
 * so one part of a simulation does not change what another draws.
 */
export function seededRandom(seed: number, stream: string): () => number {
  let a = hashText(stream) | 0;
  let b = seed | 0;
  let c = hashText(`${seed}/${stream}`) | 0;
  let counter = 1;
  const next = (): number => {
    const sum = (a + b + counter) | 0;
    counter = (counter + 1) | 0;
    a = b ^ (b >>> 9);
    b = (c + (c << 3)) | 0;
    c = (((c << 21) | (c >>> 11)) + sum) | 0;
    return (sum >>> 0) / 2 ** 32;
  };
  for (let round = 0; round < 12; round++) next();
  return next;
}

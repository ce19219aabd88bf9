// GPUs are devices. A request under one device must fit on a single one; a larger request takes whole ones.

const DEVICE_MILLIS = 1000;

/** The devices for a request, given how much of each is taken. A fraction goes on the fullest that has room. */
export function chooseDevices(takenMillis: readonly number[], askedMillis: number): number[] | undefined {
  if (askedMillis >= DEVICE_MILLIS) {
    const count = Math.ceil(askedMillis / DEVICE_MILLIS);
    const unused = takenMillis.flatMap((taken, device) => (taken === 0 ? [device] : []));
    return unused.length >= count ? unused.slice(0, count) : undefined;
  }
  let best = -1;
  takenMillis.forEach((taken, device) => {
    if (taken + askedMillis <= DEVICE_MILLIS && taken > (takenMillis[best] ?? -1)) best = device;
  });
  return best < 0 ? undefined : [best];
}

/** With a negative `askedMillis`, gives the devices back. */
export function withDevices(takenMillis: readonly number[], devices: readonly number[], askedMillis: number): number[] {
  const eachMillis = Math.sign(askedMillis) * Math.min(DEVICE_MILLIS, Math.abs(askedMillis));
  return takenMillis.map((taken, device) => (devices.includes(device) ? Math.max(0, taken + eachMillis) : taken));
}

export function largestGpuRequest(takenMillis: readonly number[]): number {
  let unused = 0;
  let leastTaken = DEVICE_MILLIS;
  for (const taken of takenMillis) {
    if (taken === 0) unused++;
    else if (taken < leastTaken) leastTaken = taken;
  }
  return unused > 0 ? unused * DEVICE_MILLIS : DEVICE_MILLIS - leastTaken;
}

/** The free GPU, in thousandths, that tasks of this size could take. */
export function usableGpuMillis(takenMillis: readonly number[], askedMillis: number): number {
  const eachMillis = Math.min(DEVICE_MILLIS, askedMillis);
  let usable = 0;
  for (const taken of takenMillis) if (DEVICE_MILLIS - taken >= eachMillis) usable += DEVICE_MILLIS - taken;
  return usable >= askedMillis ? usable : 0;
}

/** How many requests of this size the devices have room for. Too few whole devices for one give a fraction. */
export function gpuRequestsThatFit(takenMillis: readonly number[], askedMillis: number): number {
  const eachMillis = Math.min(DEVICE_MILLIS, askedMillis);
  let parts = 0;
  for (const taken of takenMillis) parts += Math.floor((DEVICE_MILLIS - taken) / eachMillis);
  return parts / Math.ceil(askedMillis / DEVICE_MILLIS);
}

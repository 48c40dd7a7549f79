// Numbers and names, for people. Times are in milliseconds.

export const MINUTE = 60_000;

const wholeFormat = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const shortFormat = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

export const whole = (number) => wholeFormat.format(number);
export const short = (number) => shortFormat.format(Math.round(number * 100) / 100);
export const percent = (share) => `${share > 0 && share < 0.01 ? "<1" : whole(share * 100)}%`;
export const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;

export function octets(number) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  const power = Math.min(Math.floor(Math.log2(Math.max(number, 1)) / 10), units.length - 1);
  return `${Number((number / 1024 ** power).toPrecision(3))} ${units[power]}`;
}

export function duration(time) {
  const units = [["d", 24 * 60 * MINUTE], ["h", 60 * MINUTE], ["min", MINUTE]];
  const [unit, size] = units.find(([, each]) => time >= 2 * each) ?? ["s", 1000];
  return `${whole(Math.floor(time / size))} ${unit}`;
}

export const ago = (time) => (time < 2000 ? "just now" : `${duration(time)} ago`);

// ["pipelines", "web", "steps", "1.select"] is "pipeline web, step 1.select".
export function place(path) {
  const parts = [];
  for (let at = 0; at < path.length; at += 2) {
    parts.push([path[at].replace(/s$/, ""), ...path.slice(at + 1, at + 2)].join(" "));
  }
  return parts.join(", ");
}

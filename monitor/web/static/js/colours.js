// @ts-nocheck
// Every ramp changes steadily in lightness, so it reads the same in any colour vision and in grey.

export const INK = {
  text: "#1b2733",
  muted: "#566573",
  grid: "#e6eaee",
  accent: "#1c5d99",
  faded: "#9db4c9",
  chosen: "#c2410c",
  deaf: "#f5c08f",
  hearing: "#0b7a5c",
  sea: "#d7e5ee",
  land: "#f7f5ef",
  coast: "#94abbb",
  border: "#a9a59b",
  plate: "#9c8468",
};

/** 255 colours between the stops as red, green and blue bytes; the 256th is grey, for an unknown value. */
function ramp(text) {
  const stops = text.split(" ").map((hex) => [0, 2, 4].map((at) => parseInt(hex.slice(at, at + 2), 16)));
  const bytes = new Uint8Array(256 * 3).fill(170);
  for (let shade = 0; shade < 255; shade++) {
    const place = (shade / 254) * (stops.length - 1);
    const below = Math.min(Math.floor(place), stops.length - 2);
    bytes.set(
      stops[below].map((from, at) => from + (stops[below + 1][at] - from) * (place - below)),
      shade * 3,
    );
  }
  return { bytes, css: `linear-gradient(to right, #${text.split(" ").join(", #")})` };
}

export const UNKNOWN_SHADE = 255;

export const RAMPS = {
  time: ramp("440154 472d7b 3b528b 2c728e 21918c 28ae80 5ec962 addc30 fde725"), // viridis
  magnitude: ramp("f7e425 fdb22f f48849 e06363 c5407e a31e9a 7801a8 4903a0 0d0887"), // plasma
  depth: ramp("fee838 dec958 bcae6c 9b9476 7d7c78 61656f 434e6c 1a386f 00224e"), // cividis
  density: ramp("f4e156 fcac11 f57b17 de5238 bc3754 922568 67166e 3b0964 10092d"), // inferno
};

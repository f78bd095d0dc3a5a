// @ts-nocheck
// The map's plane is Mercator, in degrees: x is longitude, carried on past 180, and y grows northwards.

export const RADIAN = Math.PI / 180;
export const EARTH_KM = 6371;
export const KM_PER_DEGREE = EARTH_KM * RADIAN;

export const wrap = (longitude) => longitude - 360 * Math.round(longitude / 360);
export const near = (longitude, meridian) => meridian + wrap(longitude - meridian);
export const toY = (latitude) =>
  Math.asinh(Math.tan(Math.max(-89, Math.min(89, latitude)) * RADIAN)) / RADIAN;
export const toLatitude = (y) => Math.atan(Math.sinh(y * RADIAN)) / RADIAN;
export const widthOf = ({ west, east }) => (east >= west ? east - west : east - west + 360);

/** The [latitude, longitude] that lies `km` from a place along a great circle. */
export function destination(latitude, longitude, azimuth, km) {
  const [from, heading, arc] = [latitude * RADIAN, azimuth * RADIAN, km / EARTH_KM];
  const sine = Math.sin(from) * Math.cos(arc) + Math.cos(from) * Math.sin(arc) * Math.cos(heading);
  const turn = Math.atan2(
    Math.sin(heading) * Math.sin(arc) * Math.cos(from),
    Math.cos(arc) - Math.sin(from) * sine,
  );
  return [Math.asin(sine) / RADIAN, longitude + turn / RADIAN];
}

/** The outline of an ellipse on the ground, as [latitude, longitude] pairs. */
export function ellipse(latitude, longitude, majorKm, minorKm, azimuth) {
  return Array.from({ length: 73 }, (_, step) => {
    const [along, across] = [majorKm * Math.cos(step * 5 * RADIAN), minorKm * Math.sin(step * 5 * RADIAN)];
    return destination(
      latitude,
      longitude,
      azimuth + Math.atan2(across, along) / RADIAN,
      Math.hypot(along, across),
    );
  });
}

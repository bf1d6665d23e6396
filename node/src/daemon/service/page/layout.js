// Places a graph so that distances on the page follow distances in links, by stress majorisation.

// Pairs of nodes visited in all: 300 sweeps of a small graph, and a fraction of a second for a large one.
const EFFORT = 1e7;
const MOST_SWEEPS = 300;

function hops(neighbours, from) {
  const distance = neighbours.map(() => -1);
  distance[from] = 0;
  const queue = [from];
  for (const node of queue) {
    for (const next of neighbours[node]) {
      if (distance[next] >= 0) continue;
      distance[next] = distance[node] + 1;
      queue.push(next);
    }
  }
  const beyond = distance[queue.at(-1)] + 1;
  return distance.map((length) => (length < 0 ? beyond : length));
}

/** Distances to two nodes that lie far apart unfold the graph, and a spiral parts nodes that are alike. */
function start(distances) {
  const farthest = (row) => row.indexOf(Math.max(...row));
  const west = distances[farthest(distances[0])];
  const east = distances[farthest(west)];
  const north = distances[farthest(west.map((length, node) => Math.min(length, east[node])))];
  return west.map((length, node) => ({
    x: (length - east[node]) / 2 + 0.3 * Math.cos(2.4 * node),
    y: north[node] + 0.3 * Math.sin(2.4 * node),
  }));
}

function sweep(points, distances) {
  points.forEach((point, node) => {
    const sum = { x: 0, y: 0, weight: 0 };
    points.forEach((other, index) => {
      if (index === node) return;
      const wanted = distances[node][index];
      const [dx, dy] = [point.x - other.x, point.y - other.y];
      const stretch = wanted / (Math.sqrt(dx * dx + dy * dy) || 1);
      const weight = 1 / (wanted * wanted);
      sum.x += weight * (other.x + stretch * dx);
      sum.y += weight * (other.y + stretch * dy);
      sum.weight += weight;
    });
    if (sum.weight > 0) Object.assign(point, { x: sum.x / sum.weight, y: sum.y / sum.weight });
  });
}

/** `edges` are pairs of positions among `size` nodes. The points lie in the unit square, with their height over their width. */
export function layOut(size, edges) {
  const neighbours = Array.from({ length: size }, () => []);
  for (const [a, b] of edges) {
    neighbours[a].push(b);
    neighbours[b].push(a);
  }
  const distances = neighbours.map((_, node) => hops(neighbours, node));
  const points = start(distances);
  for (let done = 0; done < Math.min(MOST_SWEEPS, EFFORT / size ** 2); done++) sweep(points, distances);
  const extent = {};
  for (const axis of ["x", "y"]) {
    const values = points.map((point) => point[axis]);
    const low = Math.min(...values);
    extent[axis] = Math.max(...values) - low;
    for (const point of points) point[axis] = extent[axis] > 0 ? (point[axis] - low) / extent[axis] : 0.5;
  }
  return { points, aspect: extent.x > 0 ? extent.y / extent.x : 0 };
}

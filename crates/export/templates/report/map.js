// Zooms and moves the maps, switches their layers, shows where the pointer is, and measures on them.
'use strict';
const numbers = (text) => text.split(' ').map(Number);

function enliven(map) {
  const [view, world, bar, readout] = ['.view', '.world', '.scale', 'output'].map((part) => map.querySelector(part));
  const { width, height } = world.ownerSVGElement.viewBox.baseVal;
  const [left, top, unit] = numbers(map.dataset.plane);
  // The drawing's point at the middle of the view, and the magnification.
  let [x, y, zoom] = [width / 2, height / 2, 1];

  function show(newX, newY, newZoom) {
    [x, y, zoom] = [newX, newY, newZoom];
    world.setAttribute('transform', `translate(${width / 2} ${height / 2}) scale(${zoom}) translate(${-x} ${-y})`);
    world.style.setProperty('--shrink', 1 / zoom);
    view.classList.toggle('moved', zoom !== 1);
    const across = (bar.dataset.scale * width) / zoom;
    const power = 10 ** Math.floor(Math.log10(across / 5));
    const length = [5, 2, 1].map((step) => step * power).find((step) => step <= across / 5) ?? power;
    bar.style.width = `${(100 * length) / across}%`;
    bar.textContent = `${length.toLocaleString('en', { maximumSignificantDigits: 1 })} ${bar.dataset.unit}`;
  }

  function under(event) {
    const box = world.ownerSVGElement.getBoundingClientRect();
    const scale = width / box.width / zoom;
    return [x + (event.clientX - box.x - box.width / 2) * scale, y + (event.clientY - box.y - box.height / 2) * scale];
  }

  function magnify(factor, [aboutX, aboutY] = [x, y]) {
    const next = Math.min(Math.max(zoom * factor, 1 / 16), 256);
    show(aboutX + ((x - aboutX) * zoom) / next, aboutY + ((y - aboutY) * zoom) / next, next);
  }

  function frame(bounds) {
    const [west, south, east, north] = numbers(bounds);
    const fit = 0.6 * Math.min((width * unit) / (east - west), (height * unit) / (north - south));
    show(((west + east) / 2 - left) / unit, (top - (south + north) / 2) / unit, Math.min(Math.max(fit, 1), 64));
  }

  function tellPlace(event) {
    const [[atX, atY], grid, axes] = [under(event), numbers(readout.dataset.grid), readout.dataset.axes.split(' ')];
    const place = [grid[0] + grid[2] * (left + atX * unit), grid[1] + grid[3] * (top - atY * unit)];
    readout.value = place.map((value, axis) => `${axes[axis]} ${value.toFixed(axes[1] === 'row' ? 0 : 2)}`).join(', ');
  }

  // The corners that were clicked, in the drawing; null unless measuring.
  let corners = null;
  function measure(next) {
    corners = next;
    const points = corners ?? [];
    view.classList.toggle('measuring', corners !== null);
    map.querySelector('.measure').setAttribute('aria-pressed', corners !== null);
    const line = points.length ? `M${points.map((point) => point.join(' ')).join('L')}h0` : '';
    world.querySelectorAll('.ruler path').forEach((path) => path.setAttribute('d', line));
    const { scale, unit: name } = bar.dataset;
    const sides = points.map((point, index) => [point, points[(index + 1) % points.length]]);
    const length = scale * sides.slice(0, -1).reduce((sum, [a, b]) => sum + Math.hypot(b[0] - a[0], b[1] - a[1]), 0);
    const area = (scale ** 2 * Math.abs(sides.reduce((sum, [a, b]) => sum + a[0] * b[1] - a[1] * b[0], 0))) / 2;
    const figure = (value) => value.toLocaleString('en', { maximumSignificantDigits: 4 });
    const texts = ['Click the first point', 'Click the next point', `Length ${figure(length)} ${name}`];
    const text = texts[points.length] ?? `${texts[2]}, enclosing ${figure(area)} ${name}²`;
    map.querySelector('.measured').textContent = corners ? text : '';
  }
  map.querySelector('.measure').addEventListener('click', () => measure(corners ? null : []));

  let [held, pressed] = [null, null];
  view.addEventListener('pointerup', (event) => {
    const isClick = held && Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY) < 4;
    if (corners && isClick) measure([...corners, under(event)]);
  });
  view.addEventListener('pointerdown', (event) => {
    if (event.button !== 0 || event.target.closest('button')) return;
    [held, pressed] = [under(event), event];
    view.setPointerCapture(event.pointerId);
  });
  view.addEventListener('pointermove', (event) => {
    const [atX, atY] = under(event);
    if (held) show(x + held[0] - atX, y + held[1] - atY, zoom);
    tellPlace(event);
  });
  for (const end of ['pointerup', 'pointercancel']) view.addEventListener(end, () => (held = null));
  view.addEventListener('pointerleave', () => (readout.value = ''));
  view.addEventListener('dblclick', (event) => corners || event.target.closest('button') || magnify(2, under(event)));
  // Until the map is clicked, the wheel goes on scrolling the page.
  const wheel = (event) => {
    if (!event.ctrlKey && !view.matches(':focus-within')) return;
    event.preventDefault();
    magnify(2 ** (-event.deltaY / (event.deltaMode ? 8 : 250)), under(event));
  };
  view.addEventListener('wheel', wheel, { passive: false });
  view.addEventListener('keydown', (event) => {
    const step = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    const factor = { '+': 2, '=': 2, '-': 0.5 }[event.key];
    if (event.ctrlKey || event.metaKey || !(step || factor)) return;
    event.preventDefault();
    if (step) show(x + (100 * step[0]) / zoom, y + (100 * step[1]) / zoom, zoom);
    else magnify(factor);
  });

  for (const button of map.querySelectorAll('[data-zoom]')) {
    const factor = Number(button.dataset.zoom);
    button.addEventListener('click', () => (factor ? magnify(factor) : show(width / 2, height / 2, 1)));
  }
  for (const link of document.querySelectorAll(`#${map.id} [data-show], [href="#${map.id}"][data-show]`)) {
    link.addEventListener('click', () => frame(link.dataset.show));
  }
  for (const box of map.querySelectorAll('.legend input')) {
    const parts = world.querySelectorAll(`.${box.value}`);
    box.addEventListener('change', () => parts.forEach((part) => part.classList.toggle('off', !box.checked)));
  }
}

document.querySelectorAll('.map').forEach(enliven);
document.documentElement.classList.add('live');
addEventListener('beforeprint', () => document.querySelectorAll('.printed').forEach((folded) => (folded.open = true)));

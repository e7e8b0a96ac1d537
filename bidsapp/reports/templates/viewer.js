// The panel at the foot of a report. Anything with data-map opens that map, at data-at if given.
"use strict";
(() => {
  const {maps, anatomy} = JSON.parse(document.getElementById("viewer-data").textContent);
  const panel = document.getElementById("viewer");
  const [chosen, view, threshold, level, place] =
    ["map", "view", "threshold", "level", "place"].map(name => document.getElementById(`viewer-${name}`));
  const signed = (value, decimals) => value.toFixed(decimals).replace(/^-(?=[0.]+$)/, "").replace("-", "−");
  let scene, shown, space, where, queue = Promise.resolve();

  maps.forEach((map, number) => chosen.add(new Option(map.title, number)));

  async function start() {
    const created = new niivue.Niivue({
      backColor: [0, 0, 0, 1], crosshairColor: [0.2, 1, 0.6, 0.7], crosshairWidth: 0.4, crosshairGap: 4,
      isColorbar: true, isNearestInterpolation: true, dragAndDropEnabled: false, loadingText: "", logLevel: "error",
      multiplanarLayout: niivue.MULTIPLANAR_TYPE.ROW, multiplanarShowRender: niivue.SHOW_RENDER.NEVER,
    });
    await created.attachToCanvas(panel.querySelector("canvas"));
    created.onLocationChange = ({mm, values}) => {
      if (!shown || values.length < 2) return;
      where = [mm[0], mm[1], mm[2]];
      const value = values[1].value, hidden = !value && view.value === "surviving";
      place.textContent = `At ${where.map(at => signed(at, 0)).join(", ")} mm: `
        + (hidden ? "nothing survives" : `${shown.unit} = ${signed(value, shown.decimals)}`);
    };
    return created;
  }

  function applyThreshold() {
    const overlay = scene?.volumes[1], free = view.value === "all";
    if (!overlay) return;
    threshold.disabled = !free;
    level.textContent = free ? threshold.valueAsNumber.toFixed(shown.decimals) : "–";
    overlay.cal_min = Math.max(free ? threshold.valueAsNumber : 0, 0.5 * 10 ** -shown.decimals);
    overlay.cal_max = shown.limit;
    scene.updateGLVolume();
  }

  async function load(map, wanted) {
    for (const option of view.options) option.disabled = !(option.value in map.views);
    view.value = wanted in map.views ? wanted : Object.keys(map.views).sort().at(-1);
    view.parentNode.hidden = !map.corrected;
    for (const volume of scene.volumes.slice(map.space === space ? 1 : 0)) scene.removeVolume(volume);
    const read = (base64, options) => niivue.NVImage.loadFromBase64({base64, name: "map.nii.gz", ...options});
    if (map.space !== space) {
      scene.addVolume(await read(anatomy[space = map.space], {colormap: "gray", cal_min: 0.1, cal_max: 1.1, colorbarVisible: false}));
    }
    const overlay = await read(map.views[view.value], {colormap: "redyell", colormapNegative: "winter", opacity: 0.85});
    overlay.colormapType = niivue.COLORMAP_TYPE?.ZERO_TO_MAX_TRANSPARENT_BELOW_MIN ?? 1;
    scene.addVolume(overlay);
    if (map.unit !== shown?.unit) {
      Object.assign(threshold, {max: map.limit - 10 ** -map.decimals, step: 10 ** -map.decimals, value: map.threshold});
    }
    shown = map;
    applyThreshold();
  }

  // Loading takes a moment, so clicks wait their turn.
  function open(number, at, wanted) {
    panel.hidden = false;
    queue = queue.then(async () => {
      scene ??= await start();
      chosen.value = number;
      if (maps[number] !== shown || wanted) await load(maps[number], wanted);
      scene.scene.crosshairPos = scene.mm2frac(at ?? shown.peak);
      scene.drawScene();
      scene.createOnLocationChange();
    }).catch(() => {
      panel.querySelector(".screen").hidden = true;
      place.textContent = "The viewer needs WebGL 2, which this browser does not offer. Try another, or open the map's file.";
    });
  }

  function follow(event) {
    const target = event.target.closest("[data-map]");
    if (!target || (event.type === "keydown" && (event.key !== "Enter" || target.matches("button")))) return;
    document.querySelector(".viewed")?.classList.remove("viewed");
    target.classList.add("viewed");
    open(Number(target.dataset.map), target.dataset.at?.split(",").map(Number));
    target.scrollIntoView({block: "nearest"});
  }

  document.addEventListener("click", follow);
  document.addEventListener("keydown", event => event.key === "Escape" ? panel.hidden = true : follow(event));
  chosen.addEventListener("change", () => open(Number(chosen.value)));
  view.addEventListener("change", () => open(Number(chosen.value), where, view.value));
  threshold.addEventListener("input", applyThreshold);
  document.getElementById("viewer-close").addEventListener("click", () => panel.hidden = true);
})();

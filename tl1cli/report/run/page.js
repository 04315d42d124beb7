// One listener for all controls. A slider is a range input, which brings its own keyboard.
addEventListener("input", ({ target }) => {
  if (target.type === "range") {
    target.parentNode.style.setProperty("--split", `${target.value}%`);
  } else if (target.type === "checkbox") {
    document.body.classList.toggle(target.id, target.checked);
  } else if (target.id === "zoom") {
    document.body.style.setProperty("--zoom", target.value);
  } else {
    const wanted = target.value.toLowerCase();
    for (const file of document.querySelectorAll("tbody")) {
      file.hidden = !file.querySelector("bdi").textContent.toLowerCase().includes(wanted);
    }
  }
});

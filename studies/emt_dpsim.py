"""The grid nine-bus-machines in DPsim's three-phase EMT domain, to time it beside our simulator.

DPsim (the extra `benchmark`) gets the network, the loads and full-order machines, but no exciters
or governors, so it has a little less to do. Its voltage-behind-reactance machine can be built from
Python only by importing a CIM file.
"""

import math
import tempfile
import time
import xml.etree.ElementTree as ET
from contextlib import chdir
from pathlib import Path
from typing import Any

import dpsimpy
import numpy as np

from synth.emt.simulation import Simulation
from synth.grid.machine_data import Machine
from synth.problem.scenario import LoadStep, Scenario

RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
CIM = "{http://iec.ch/TC57/2012/CIM-schema-cim16#}"
DYNAMICS = "SynchronousMachineTimeConstantReactance"
MACHINE_DATA = {
    "RotatingMachineDynamics.inertia": "inertia_s",
    "RotatingMachineDynamics.statorResistance": "ra_pu",
    "RotatingMachineDynamics.statorLeakageReactance": "xl_pu",
    f"{DYNAMICS}.xDirectSync": "xd_pu",
    f"{DYNAMICS}.xDirectTrans": "xd1_pu",
    f"{DYNAMICS}.xDirectSubtrans": "x2_pu",
    f"{DYNAMICS}.xQuadSync": "xq_pu",
    f"{DYNAMICS}.xQuadTrans": "xq1_pu",
    f"{DYNAMICS}.xQuadSubtrans": "x2_pu",
    f"{DYNAMICS}.tpdo": "td01_s",
    f"{DYNAMICS}.tppdo": "td02_s",
    f"{DYNAMICS}.tpqo": "tq01_s",
    f"{DYNAMICS}.tppqo": "tq02_s",
}
VOLTS, WATTS = 230e3, 100e6  # every bus is referred to one voltage level
OHMS = VOLTS**2 / WATTS
PHASES = np.eye(3)
# DPsim misplaces the rotor of a machine that starts by absorbing vars, so a reactor takes them.
LEAST_REACTIVE_PU = 0.01


def _describe(root: ET.Element, kind: str, name: str, fields: dict[str, Any]) -> None:
    element = ET.SubElement(root, CIM + kind, {RDF + "ID": name})
    for key, value in fields.items():
        if isinstance(value, ET.QName):
            ET.SubElement(element, CIM + key, {RDF + "resource": f"#{value.text}"})
        else:
            ET.SubElement(element, CIM + key).text = str(value)


def _describe_machine(root: ET.Element, sheet: Machine, power_pu: complex) -> None:
    bus, machine, terminal = (ET.QName(f"{kind}{sheet.bus}") for kind in ("bus", "gen", "end"))
    rating = {"RotatingMachine.ratedS": WATTS / 1e6, "RotatingMachine.ratedU": VOLTS / 1e3}
    wiring = {"Terminal.ConductingEquipment": machine, "Terminal.TopologicalNode": bus}
    drawn = {"SvPowerFlow.p": -100 * power_pu.real, "SvPowerFlow.q": -100 * power_pu.imag}
    data = {key: getattr(sheet, field) for key, field in MACHINE_DATA.items()}
    data["SynchronousMachineDynamics.SynchronousMachine"] = machine
    name = "IdentifiedObject.name"
    _describe(root, "TopologicalNode", bus.text, {name: bus.text})
    _describe(root, "SynchronousMachine", machine.text, {name: machine.text} | rating)
    _describe(root, "Terminal", terminal.text, {"Terminal.sequenceNumber": 1} | wiring)
    _describe(root, "SvPowerFlow", f"flow{sheet.bus}", drawn | {"SvPowerFlow.Terminal": terminal})
    _describe(root, DYNAMICS, f"data{sheet.bus}", data)


def _system(plant: Simulation) -> tuple[Any, dict[int, Any]]:
    grid, flow, w_b = plant.grid, plant.flow, plant.clock.nominal_rad_s
    reactors = {
        m.bus: LEAST_REACTIVE_PU - flow.generation_pu[k].imag for k, m in enumerate(grid.machines)
    }
    reactors = {bus: absorbed for bus, absorbed in reactors.items() if absorbed > 0}
    ET.register_namespace("rdf", RDF[1:-1])
    ET.register_namespace("cim", CIM[1:-1])
    root = ET.Element(RDF + "RDF")
    for k, sheet in enumerate(grid.machines):
        power = flow.generation_pu[k] + 1j * reactors.get(sheet.bus, 0)
        _describe_machine(root, sheet, complex(power))
    ET.ElementTree(root).write("machines.xml", encoding="utf-8", xml_declaration=True)
    quiet, emt = dpsimpy.LogLevel.off, dpsimpy.emt
    system = dpsimpy.CIMReader("machines", quiet, quiet).loadCIM(
        plant.frequency_hz,
        ["machines.xml"],
        dpsimpy.Domain.EMT,
        dpsimpy.PhaseType.ABC,
        dpsimpy.GeneratorType.FullOrderVBR,
    )

    nodes = {sheet.bus: system.node(f"bus{sheet.bus}") for sheet in grid.machines}
    for bus, voltage in zip(grid.buses, flow.voltage_pu, strict=True):
        if bus not in nodes:
            nodes[bus] = emt.SimNode(f"bus{bus}", dpsimpy.PhaseType.ABC)
            system.add_node(nodes[bus])
        nodes[bus].set_initial_voltage(complex(VOLTS * voltage))
    for n, branch in enumerate(grid.branches):
        ends, henries = [nodes[branch.start], nodes[branch.end]], branch.x_pu * OHMS / w_b
        if branch.b_pu:
            values = branch.r_pu * OHMS, henries, branch.b_pu / OHMS / w_b, 1e-12
            _add(system, emt.ph3.PiLine(f"line{n}"), ends, *(x * PHASES for x in values))
        else:
            _add(system, emt.ph3.Inductor(f"transformer{n}"), ends, henries * PHASES)
    for load in grid.loads:
        powers = (pu * WATTS / 3 * PHASES for pu in (load.p_pu, load.q_pu))
        rated = VOLTS * abs(flow.voltage_pu[load.bus - 1])
        _add(system, emt.ph3.RXLoad(f"load{load.bus}"), [nodes[load.bus]], *powers, rated)
    for bus, absorbed in reactors.items():
        henries = abs(flow.voltage_pu[bus - 1]) ** 2 / absorbed * OHMS / w_b
        ends = [nodes[bus], emt.SimNode.gnd]
        _add(system, emt.ph3.Inductor(f"reactor{bus}"), ends, henries * PHASES)
    return system, nodes


def _add(system: Any, component: Any, ends: list[Any], *parameters: Any) -> Any:
    component.set_parameters(*parameters)
    component.connect(ends)
    system.add_component(component)
    return component


def time_dpsim(scenario: Scenario) -> tuple[float, float]:
    """CPU seconds of stepping per simulated second, and machine 1's final speed."""
    (step,) = scenario.events
    assert isinstance(step, LoadStep)
    assert isinstance(step.bus, int)
    with tempfile.TemporaryDirectory() as folder, chdir(Path(folder)):  # it writes logs there
        system, nodes = _system(Simulation(scenario, None))
        ends, closed_ohms = [nodes[step.bus], dpsimpy.emt.SimNode.gnd], OHMS * 100 / step.active_mw
        switch = dpsimpy.emt.ph3.Switch("step")
        _add(system, switch, ends, 1e12 * PHASES, closed_ohms * PHASES, False)
        simulation = dpsimpy.Simulation("timing", dpsimpy.LogLevel.off)
        simulation.set_system(system)
        simulation.set_domain(dpsimpy.Domain.EMT)
        simulation.set_direct_solver_implementation(dpsimpy.DirectLinearSolverImpl.KLU)
        simulation.do_system_matrix_recomputation(True)  # this machine model needs it
        simulation.set_time_step(scenario.step_s)
        simulation.set_final_time(2 * scenario.duration_s)
        simulation.add_event(dpsimpy.event.SwitchEvent3Ph(step.time_s, switch, True))
        simulation.start()
        started = time.process_time()
        for _ in range(math.floor(scenario.duration_s / scenario.step_s)):
            simulation.next()
        spent_s = time.process_time() - started
        simulation.stop()
        return spent_s / scenario.duration_s, system.component("gen1").attr("w_r").get()

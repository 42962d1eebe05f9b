from mcs_relpose_ros.solvers.templates import Formulation, Tables

TABLES: dict[Formulation, Tables]

# The public API. Type checkers and editors read this file, and so does __init__.py.

from .base.errors import (
    CancelledError as CancelledError,
    GeoInvError as GeoInvError,
    InputError as InputError,
    TooLargeError as TooLargeError,
)
from .base.progress import Progress as Progress
from .base.quantity import Quantity as Quantity
from .em.layered.stitch import layer_table as layer_table, stitch_section as stitch_section
from .em.mt.analysis.dimensionality import analyse_dimensionality as analyse_dimensionality
from .em.mt.analysis.glyphs import mt_glyphs as mt_glyphs
from .em.mt.analysis.phase_tensor import phase_tensor as phase_tensor
from .em.mt.analysis.pseudosection import mt_pseudosection as mt_pseudosection
from .em.mt.analysis.strike import regional_strike as regional_strike
from .em.mt.editing import (
    mask_soundings as mask_soundings,
    rotate_soundings as rotate_soundings,
    select_band as select_band,
)
from .em.mt.oned import forward_mt_1d as forward_mt_1d, invert_mt_1d as invert_mt_1d
from .em.mt.sounding import Sounding as Sounding
from .em.mt.static_shift.correction import (
    estimate_static_shift as estimate_static_shift,
    remove_static_shift as remove_static_shift,
)
from .em.mt.twod.forward import forward_2d as forward_2d
from .em.mt.twod.inversion import ModelSettings as ModelSettings, invert_2d as invert_2d
from .em.mt.twod.settings import DataSettings as DataSettings, FitSettings as FitSettings
from .em.tem.forward import forward_tem as forward_tem
from .em.tem.inversion import invert_tem as invert_tem
from .em.tem.loop import Loop as Loop
from .em.tem.sounding import TemSounding as TemSounding
from .formats.geotiff import read_geotiff as read_geotiff, write_geotiff as write_geotiff
from .formats.gravimeter.survey import read_gravimeter as read_gravimeter
from .formats.models.geotiff import (
    read_block_model as read_block_model,
    write_block_model as write_block_model,
)
from .formats.models.ubc import write_ubc_mesh as write_ubc_mesh, write_ubc_model as write_ubc_model
from .formats.mt.edi_writer import write_edi_files as write_edi_files
from .formats.mt.survey import read_soundings as read_soundings
from .formats.readers import (
    locate_sites as locate_sites,
    read_grid as read_grid,
    read_table as read_table,
)
from .formats.tem.survey import merge_tem as merge_tem, read_tem as read_tem
from .gravity.basement.density_law import DensityLaw as DensityLaw
from .gravity.basement.forward import (
    basement_gravity as basement_gravity,
    basement_gravity_at as basement_gravity_at,
)
from .gravity.basement.geology import Geology as Geology, Wells as Wells
from .gravity.basement.inputs import BasementOptions as BasementOptions
from .gravity.basement.inversion import invert_basement as invert_basement
from .gravity.basement.profile import invert_basement_profile as invert_basement_profile
from .gravity.density.inversion import (
    DensityMethod as DensityMethod,
    invert_density as invert_density,
)
from .gravity.reduction.anomalies import Reading as Reading, reduce_gravity as reduce_gravity
from .gravity.reduction.corrections import Ellipsoid as Ellipsoid
from .gravity.reduction.gridded import reduce_grid as reduce_grid
from .gravity.reduction.nettleton import (
    density_zones as density_zones,
    nettleton_density as nettleton_density,
)
from .gravity.survey.adjustment import adjust_gravimeter as adjust_gravimeter
from .meshes.draped import DrapedMesh as DrapedMesh
from .models.block_model import BlockModel as BlockModel
from .models.horizon import Crossing as Crossing, section_horizon as section_horizon
from .models.section import Section as Section
from .models.slices import (
    density_section as density_section,
    density_slice as density_slice,
    lateral_gradient as lateral_gradient,
    model_horizon as model_horizon,
    model_section as model_section,
    model_slice as model_slice,
)
from .potential.euler.deconvolution import (
    EulerSettings as EulerSettings,
    euler_grid as euler_grid,
    euler_profile as euler_profile,
)
from .potential.gridding import grid_stations as grid_stations
from .potential.regional import (
    continued_regional as continued_regional,
    polynomial_regional as polynomial_regional,
)
from .potential.spectral.depth import (
    spectral_depth as spectral_depth,
    spectral_depth_map as spectral_depth_map,
)
from .potential.transforms import (
    band_pass as band_pass,
    derivative as derivative,
    high_pass as high_pass,
    horizontal_gradient as horizontal_gradient,
    low_pass as low_pass,
    tilt_angle as tilt_angle,
    upward_continuation as upward_continuation,
)
from .spatial.grid import Grid as Grid
from .spatial.profile import (
    Profile as Profile,
    ProfileLine as ProfileLine,
    place_on_line as place_on_line,
)
from .spatial.stations import Stations as Stations
from .spatial.voids import mask_fill as mask_fill

#include "Binding.h"

#include "brainwarp/core/SeparableOperator.h"
#include "brainwarp/transforms/Chain.h"
#include "brainwarp/transforms/Inversion.h"
#include <optional>

namespace itk::brainwarp::python
{
// The engine's functions on plain arrays, for the Python package alone. Arrays are indexed [z, y, x].
namespace
{
template <typename T>
using Input = py::array_t<T, py::array::c_style | py::array::forcecast>;

Size3 SizeOf(const py::array & array, py::ssize_t dimension)
{
  if (dimension != 2 && dimension != 3)
  {
    throw py::value_error("Expected a 2-D or 3-D image.");
  }
  Size3 size{ 1, 1, 1 };
  std::reverse_copy(array.shape(), array.shape() + dimension, size.begin());
  return size;
}

/** From a homogeneous matrix of 2 or 3 dimensions. */
AffineMap AffineOf(const Input<double> & matrix)
{
  const py::ssize_t dimension = matrix.shape(0) - 1;
  RequireSize("rows", dimension, dimension == 2 ? 2 : 3);
  AffineMap affine;
  for (py::ssize_t r = 0; r < dimension; ++r)
  {
    affine.offset[r] = matrix.at(r, dimension);
    std::copy_n(matrix.data(r, 0), dimension, affine.matrix[r]);
  }
  return affine;
}

Grid GridOfArray(const py::array & array, const Input<double> & toPhysical)
{
  const py::ssize_t dimension = toPhysical.shape(0) - 1;
  RequireSize("axes", std::min(array.ndim(), dimension), dimension);
  return { static_cast<unsigned int>(dimension), SizeOf(array, dimension), AffineOf(toPhysical) };
}

template <typename TValue>
VectorImage<TValue> VectorsOfArray(const py::array & array, TValue * vectors, const Input<double> & toPhysical)
{
  const Grid grid = GridOfArray(array, toPhysical);
  RequireSize("components", array.size(), grid.Count() * grid.dimension);
  return { grid, vectors };
}

/** Applies one matrix along each axis, x first. */
py::array_t<float> Separable(const Input<float> & values, const std::vector<Input<double>> & matrices)
{
  const Size3 size = SizeOf(values, values.ndim());
  RequireSize("matrices", matrices.size(), values.ndim());
  SeparableOperator::Matrices factors;
  factors.fill(vnl_matrix<double>(1, 1, 1.0));
  std::vector<py::ssize_t> shape;
  for (std::size_t d = 0; d < matrices.size(); ++d)
  {
    RequireSize("columns", matrices[d].shape(1), size[d]);
    factors[d] = vnl_matrix<double>(matrices[d].data(), matrices[d].shape(0), size[d]);
    shape.insert(shape.begin(), matrices[d].shape(0));
  }
  py::array_t<float> result(shape);
  float * out = result.mutable_data();
  {
    const py::gil_scoped_release released;
    SeparableOperator(factors).Apply(values.data(), out);
  }
  return result;
}

/** Takes N x D points through a displacement field, or back. `toPhysical` is its homogeneous matrix. */
py::array_t<double> CarryPoints(const Input<float> & vectors,
                                const Input<double> & toPhysical,
                                const Input<double> & points,
                                bool backwards)
{
  const auto field = VectorsOfArray(vectors, vectors.data(), toPhysical);
  const py::ssize_t dimension = field.grid.dimension;
  RequireSize("coordinates", points.shape(1), dimension);
  const py::ssize_t count = points.shape(0);
  py::array_t<double> result({ count, dimension });
  double * out = result.mutable_data();
  {
    const py::gil_scoped_release released;
    constexpr py::ssize_t PointsPerTask = 1024;
    constexpr py::ssize_t WorkPerPoint = 20; // in ParallelFor's voxels
    const py::ssize_t tasks = (count + PointsPerTask - 1) / PointsPerTask;
    ParallelFor(tasks, WorkPerPoint * count, [&](std::size_t task) {
      const py::ssize_t first = static_cast<py::ssize_t>(task) * PointsPerTask;
      const py::ssize_t end = std::min(first + PointsPerTask, count);
      for (py::ssize_t i = first; i < end; ++i)
      {
        Vector3 point(0.0);
        std::copy_n(points.data() + i * dimension, dimension, point.begin());
        const Vector3 mapped = backwards ? InvertPoint(field, point) : MapPoint(field, point);
        std::copy_n(mapped.begin(), dimension, out + i * dimension);
      }
    });
  }
  return result;
}

template <typename T>
using Output = py::array_t<T, py::array::c_style>;

template <typename TLabel>
void BindPick(py::class_<Chain> & chain)
{
  using Matrix = const Input<double> &;
  chain.def(
    "pick",
    [](const Chain & self, const Output<TLabel> & labels, Matrix sourceMatrix, Output<TLabel> & result,
       Matrix targetMatrix, bool vote) {
      const Grid source = GridOfArray(labels, sourceMatrix);
      const Grid target = GridOfArray(result, targetMatrix);
      TLabel * out = result.mutable_data();
      const py::gil_scoped_release released;
      self.Pick(labels.data(), source, target, vote, out);
    },
    py::arg().noconvert(), py::arg(), py::arg().noconvert(), py::arg(), py::arg());
}

/** Each array comes with the homogeneous matrix from its indices to physical points. */
void BindChain(py::module_ & module)
{
  using Matrix = const Input<double> &;
  py::class_<Chain> chain(module, "Chain");
  chain.def(py::init<>())
    .def("append_affine", [](Chain & self, Matrix matrix) { self.Append(AffineOf(matrix)); })
    .def("append_field",
         [](Chain & self, const Input<float> & vectors, Matrix toPhysical) {
           const auto field = VectorsOfArray(vectors, vectors.data(), toPhysical);
           const py::gil_scoped_release released;
           self.Append(field);
         })
    .def(
      "displace",
      [](const Chain & self, Output<float> & result, Matrix toPhysical) {
        const auto field = VectorsOfArray(result, result.mutable_data(), toPhysical);
        const py::gil_scoped_release released;
        self.Displace(field);
      },
      py::arg().noconvert(), py::arg())
    .def(
      "interpolate",
      [](const Chain & self, const Input<float> & values, Matrix sourceMatrix, Output<float> & result,
         Matrix targetMatrix) {
        const Grid source = GridOfArray(values, sourceMatrix);
        const Grid target = GridOfArray(result, targetMatrix);
        float * out = result.mutable_data();
        const py::gil_scoped_release released;
        self.Interpolate(ReadVolume(values.data(), source.size), source, target, out);
      },
      py::arg(), py::arg(), py::arg().noconvert(), py::arg());
  BindPick<std::uint8_t>(chain);
  BindPick<std::uint16_t>(chain);
  BindPick<std::uint32_t>(chain);
  BindPick<std::uint64_t>(chain);
}

/** A ThreadLimit that lasts for a `with` block. */
struct ThreadScope
{
  unsigned int threads;
  std::optional<ThreadLimit> limit;
};
} // namespace

void BindArrayFunctions(py::module_ & module)
{
  module.def("separable", &Separable);
  module.def("carry_points", &CarryPoints);
  BindChain(module);
  module.def("thread_count", &ThreadLimit::Current);
  py::class_<ThreadScope>(module, "ThreadLimit")
    .def(py::init([](unsigned int threads) { return new ThreadScope{ threads, std::nullopt }; }))
    .def("__enter__", [](ThreadScope & self) { self.limit.emplace(self.threads); })
    .def("__exit__", [](ThreadScope & self, const py::args &) { self.limit.reset(); });
}
} // namespace itk::brainwarp::python

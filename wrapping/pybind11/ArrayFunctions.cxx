#include "Binding.h"

#include "brainwarp/Inversion.h"
#include "brainwarp/SeparableOperator.h"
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
    SeparableOperator product(factors);
    Plane plane(product.GetOutputSize());
    product.Apply(ReadPlane(values.data(), size), plane);
    WritePlane(plane, out);
  }
  return result;
}

/** Takes N x D points through a displacement field, or back. `toPhysical` is its homogeneous matrix. */
py::array_t<double> CarryPoints(const Input<float> & vectors,
                                const Input<double> & toPhysical,
                                const Input<double> & points,
                                bool backwards)
{
  const py::ssize_t dimension = vectors.ndim() - 1;
  VectorImage<const float> field{ { static_cast<unsigned int>(dimension), SizeOf(vectors, dimension), {} },
                                  vectors.data() };
  RequireSize("components", vectors.shape(dimension), dimension);
  RequireSize("coordinates", points.shape(1), dimension);
  for (py::ssize_t r = 0; r < dimension; ++r)
  {
    std::copy_n(toPhysical.data(r, 0), dimension, field.grid.toPhysical.matrix[r]);
    field.grid.toPhysical.offset[r] = toPhysical.at(r, dimension);
  }
  const py::ssize_t count = points.shape(0);
  py::array_t<double> result({ count, dimension });
  double * out = result.mutable_data();
  {
    const py::gil_scoped_release released;
    constexpr py::ssize_t Batch = 1024;
    ParallelFor((count + Batch - 1) / Batch, 20 * count, [&](std::size_t batch) {
      const py::ssize_t first = static_cast<py::ssize_t>(batch) * Batch;
      for (py::ssize_t i = first; i < std::min(first + Batch, count); ++i)
      {
        Vector3 point(0.0);
        std::copy_n(points.data() + i * dimension, dimension, point.begin());
        std::copy_n((backwards ? InvertPoint(field, point) : MapPoint(field, point)).begin(), dimension,
                    out + i * dimension);
      }
    });
  }
  return result;
}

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
  py::class_<ThreadScope>(module, "ThreadLimit")
    .def(py::init([](unsigned int threads) { return new ThreadScope{ threads, std::nullopt }; }))
    .def("__enter__", [](ThreadScope & self) { self.limit.emplace(self.threads); })
    .def("__exit__", [](ThreadScope & self, const py::args &) { self.limit.reset(); });
}
} // namespace itk::brainwarp::python

#ifndef brainwarp_VectorImage_h
#define brainwarp_VectorImage_h

#include "brainwarp/core/Domain.h"

namespace itk::brainwarp
{
/** Displacements as ITK stores them: one physical vector a node, x fastest. It does not own them. */
template <typename TValue>
struct VectorImage
{
  Grid grid;
  TValue * vectors;

  TValue * At(int x, int y, int z) const { return vectors + grid.dimension * PackedIndex(grid.size, x, y, z); }

  /** A copy in units of the grid's cells. */
  Field Read() const
  {
    Field field(grid);
    const Matrix3 toCells = grid.toPhysical.Inverse().matrix;
    Domain::Whole(grid.size).ForEachRow([&](const Row & row) {
      const TValue * vector = this->At(0, row.y, row.z);
      const auto components = field.At(row.offset);
      for (int i = 0; i < row.n; ++i, vector += grid.dimension)
      {
        const double x = vector[0];
        const double y = vector[1];
        const double z = grid.dimension == 3 ? vector[2] : 0;
        for (unsigned int c = 0; c < grid.dimension; ++c)
        {
          components[c][i] = static_cast<float>(toCells[c][0] * x + toCells[c][1] * y + toCells[c][2] * z);
        }
      }
    });
    return field;
  }

  /** Stores a field on a domain. `toPhysical` takes its vectors to physical ones. */
  void Write(const Field & field, const Matrix3 & toPhysical, const Domain & domain) const
  {
    domain.ForEachRow([&](const Row & row) {
      TValue * vector = this->At(row.x, row.y, row.z);
      const auto [x, y, z] = field.At(row.offset);
      for (int i = 0; i < row.n; ++i, vector += grid.dimension)
      {
        for (unsigned int c = 0; c < grid.dimension; ++c)
        {
          vector[c] = static_cast<TValue>(toPhysical[c][0] * x[i] + toPhysical[c][1] * y[i] + toPhysical[c][2] * z[i]);
        }
      }
    });
  }

  /** Stores a field that is in units of the grid's cells. */
  void Write(const Field & field) const { this->Write(field, grid.toPhysical.matrix, Domain::Whole(grid.size)); }
};

/** The view of an itk::Image of itk::Vector<double>. */
template <typename TImage>
auto VectorsOf(TImage & image)
{
  auto * first = image.GetBufferPointer()->GetDataPointer();
  using ValueType = std::remove_pointer_t<decltype(first)>; // const for a const image
  return VectorImage<ValueType>{ GridOf(image, image.GetBufferedRegion()), first };
}
} // namespace itk::brainwarp

#endif

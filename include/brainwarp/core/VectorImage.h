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

  TValue * At(int x, int y, int z) const
  {
    return vectors + grid.dimension * (x + grid.size[0] * (y + std::ptrdiff_t{ 1 } * z * grid.size[1]));
  }

  /** A copy in units of the grid's cells. */
  Field Read() const
  {
    Field field(grid);
    const Matrix3 toCells = grid.toPhysical.Inverse().matrix;
    Domain::Whole(grid.size).ForEachRow([&](const Row & row) {
      const TValue * vector = this->At(0, row.y, row.z);
      const auto rows = field.At(row.offset);
      for (int x = 0; x < row.n; ++x, vector += grid.dimension)
      {
        const double z = grid.dimension == 3 ? vector[2] : 0;
        for (unsigned int c = 0; c < grid.dimension; ++c)
        {
          rows[c][x] = static_cast<float>(toCells[c][0] * vector[0] + toCells[c][1] * vector[1] + toCells[c][2] * z);
        }
      }
    });
    return field;
  }

  /** Stores `scale` times a field, on a domain. */
  void Write(const Field & field, const Matrix3 & scale, const Domain & domain) const
  {
    domain.ForEachRow([&](const Row & row) {
      TValue * vector = this->At(row.x, row.y, row.z);
      const auto rows = field.At(row.offset);
      for (int i = 0; i < row.n; ++i, vector += grid.dimension)
      {
        for (unsigned int c = 0; c < grid.dimension; ++c)
        {
          vector[c] =
            static_cast<TValue>(scale[c][0] * rows[0][i] + scale[c][1] * rows[1][i] + scale[c][2] * rows[2][i]);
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
  return VectorImage<std::remove_pointer_t<decltype(first)>>{ GridOf(image, image.GetBufferedRegion()), first };
}
} // namespace itk::brainwarp

#endif

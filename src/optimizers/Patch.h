#ifndef brainwarp_Patch_h
#define brainwarp_Patch_h

#include "brainwarp/metrics/Comparison.h"
#include "transforms/BasisTable.h"

namespace itk::brainwarp
{
/** A group of radial functions in its place on a field, which is in units of its cells.
 * A change is one physical vector a function. */
class Patch
{
public:
  using Vector = vnl_vector<double>;

  Patch(const BasisTable & table, const Footprint & footprint, Field & field);

  /** Copies the samples that the functions move into one long row, for Evaluate. The map to the moving image is
   * `outer` after the field. Returns whether there are any. */
  bool Gather(const Comparison & comparison, const AffineMap & outer, double membraneWeight);

  /** The cost after a change, up to a constant, with the similarity's statistics held. The gradient is optional. */
  double Evaluate(const Vector & change, Vector * gradient);

  /** Adds the change to the field, or a part of it so small that it takes no cell's Jacobian determinant under the
   * minimum, or further under. Returns that part. */
  double Commit(const Vector & change, float minimumJacobian);

private:
  /** Where each array starts in the buffer, in units of m_Pitch. */
  enum Slot
  {
    Fixed = 0,
    Weight = 1,
    Warped = 2,
    Start = 3,     ///< Three coordinates: where the field takes each sample, in voxels.
    Moved = 6,     ///< The same after a change.
    Force = 9,     ///< Three components.
    Functions = 12 ///< The values of each function.
  };

  std::size_t FunctionCount() const { return m_Table.values.size(); }
  float * At(std::size_t slot) const { return m_Buffer + slot * m_Pitch; }
  std::array<float *, 3> Triple(Slot slot) const { return { this->At(slot), this->At(slot + 1), this->At(slot + 2) }; }

  /** Calls visit(row of the table, its offset in the field). */
  template <typename TVisit>
  void ForEachRow(const Domain & domain, const TVisit & visit) const;

  /** For each component: 1, and then each function's change in cells. */
  std::array<std::vector<float>, 3> Weights(const Vector & change) const;

  // The steps of Gather.
  void AppendSamples(const Comparison & comparison, const Row & row, std::ptrdiff_t offset);
  void PrepareMembrane(double weight);

  // The steps of Evaluate.
  void MoveSamples(const Vector & change);
  void PullBackForce(Vector & gradient) const;
  void AddMembrane(const Vector & change, double & cost, Vector * gradient) const;

  void AddToField(const Vector & change);

  /** A lower bound on the Jacobian determinant in each cell that the functions touch. Returns the least. */
  float JacobianBounds(std::vector<float> & bounds) const;

  const BasisTable & m_Table;
  Size3 m_First; ///< The voxel of the field at which the table starts.
  Field & m_Field;
  Matrix3 m_ToCells;

  // Set by Gather.
  const Comparison * m_Comparison = nullptr;
  AffineMap m_ToMoving; ///< From the field's voxels to physical points of the moving image.
  double m_MembraneScale = 0;
  Vector m_MembraneSlopes;    ///< Half the derivative of the unscaled energy by the change, where that is zero.
  float * m_Buffer = nullptr; ///< It belongs to the thread, and lasts until that thread's next Gather.
  std::size_t m_Pitch = 0;
  int m_Count = 0; ///< Of samples.
};
} // namespace itk::brainwarp

#endif

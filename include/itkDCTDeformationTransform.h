#ifndef itkDCTDeformationTransform_h
#define itkDCTDeformationTransform_h

#include "itkSeriesTransform.h"

namespace itk
{
/** \class DCTDeformationTransformEnums
 * \ingroup BrainWarp
 */
class DCTDeformationTransformEnums
{
public:
  /** What the faces of the box may do. The values are stored in transform files. */
  enum class BoundaryCondition : uint8_t
  {
    Free = 0,    ///< Anything: cosines along every axis.
    Fixed = 1,   ///< Nothing: sines along every axis.
    Sliding = 2, ///< Move within themselves: each component has sines along its own axis, and cosines along the others.
    Bending = 3  ///< Move in and out, with the corners fixed: cosines along its own axis, and sines along the others.
  };
};

/** \class DCTDeformationTransform
 * \brief The lowest frequencies of the discrete cosine and sine transforms, as in Ashburner and Friston.
 *
 * With t from 0 to 1 across the box, the cosines are 1, sqrt(2) cos(pi t), sqrt(2) cos(2 pi t), ..., and the sines
 * sqrt(2) sin(pi t), sqrt(2) sin(2 pi t), ... By default there are 7 along each axis, and the boundary is free.
 * The last fixed parameter is the boundary condition.
 *
 * \ingroup BrainWarp
 */
template <typename TParametersValueType, unsigned int VDimension>
class ITK_TEMPLATE_EXPORT DCTDeformationTransform : public SeriesTransform<TParametersValueType, VDimension>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(DCTDeformationTransform);

  using Self = DCTDeformationTransform;
  using Superclass = SeriesTransform<TParametersValueType, VDimension>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(DCTDeformationTransform, SeriesTransform);

  using SizeType = typename Superclass::SizeType;
  using BoundaryConditionEnum = DCTDeformationTransformEnums::BoundaryCondition;

  /** Keeps the functions that stay. */
  void SetNumberOfBasisFunctions(const SizeType & counts) { this->SetCounts(counts); }

  /** A new condition starts from the identity. */
  void SetBoundaryCondition(BoundaryConditionEnum condition)
  {
    std::vector<double> structure = this->GetStructure();
    structure.back() = static_cast<double>(condition);
    this->SetStructure(structure, false);
  }

  BoundaryConditionEnum GetBoundaryCondition() const
  {
    return static_cast<BoundaryConditionEnum>(static_cast<int>(this->GetStructure().back()));
  }

protected:
  DCTDeformationTransform() { this->Start(7, { static_cast<double>(BoundaryConditionEnum::Free) }); }
  ~DCTDeformationTransform() override = default;

  std::shared_ptr<const brainwarp::Basis> MakeBasis(const std::vector<double> & structure) const final
  {
    return this->MakeSeries(structure, 1, [&](unsigned int component, unsigned int axis) {
      const auto is = [&](BoundaryConditionEnum condition) {
        return structure.back() == static_cast<double>(condition);
      };
      if (is(BoundaryConditionEnum::Fixed) ||
          is(component == axis ? BoundaryConditionEnum::Sliding : BoundaryConditionEnum::Bending))
      {
        return brainwarp::AxisBasis::Kind::Sine;
      }
      if (is(BoundaryConditionEnum::Free) || is(BoundaryConditionEnum::Sliding) || is(BoundaryConditionEnum::Bending))
      {
        return brainwarp::AxisBasis::Kind::Cosine;
      }
      itkExceptionMacro("There is no boundary condition " << structure.back() << '.');
    });
  }
};
} // namespace itk

#endif
